package merging

import (
	"context"
	"fmt"
	"math"

	"github.com/pghisto/pghisto/builders/internal/top"
	"github.com/pghisto/pghisto/builders/partition"
)

// Params are the parameters of the paper's Algorithm 1. The result has at most
// (2 + 2/Delta)·K + Gamma pieces, and at most 1 + Delta times the error of the
// best partition into K.
type Params struct {
	// K is the number of pieces to compete with. With 0, neighbours are merged blindly.
	K int
	// Delta, above 0, trades error for pieces.
	Delta float64
	// Gamma, at least 1, trades pieces for time.
	Gamma float64
}

// Within returns the parameters with the largest K that yield at most the given
// number of pieces. What is left over goes to Gamma.
func Within(pieces int, delta, gamma float64) Params {
	perK := 2 + 2/delta
	// The bound on the pieces is rounded down, so it need only stay below one more.
	k := math.Floor((float64(pieces) + 1 - gamma - 4*slack) / perK)
	if k < 1 {
		return Params{Delta: delta, Gamma: float64(pieces)}
	}
	return Params{K: int(k), Delta: delta, Gamma: max(float64(pieces)-perK*k, gamma)}
}

// slack keeps a product that is whole on paper from being rounded down.
const slack = 1e-7

// MaxPieces returns the most pieces that the result can have.
func (p Params) MaxPieces() int {
	return int(min(2*p.spared()+p.Gamma+slack*2, math.MaxInt32))
}

// spared is how many of the pairs stay apart in each round.
func (p Params) spared() float64 { return float64(p.K) + float64(p.K)/p.Delta }

func (p Params) validate() error {
	if p.K >= 0 && p.Delta > 0 && p.Gamma >= 1 {
		return nil
	}
	return fmt.Errorf("merging needs k ≥ 0, δ > 0 and γ ≥ 1, not k = %d, δ = %v and γ = %v", p.K, p.Delta, p.Gamma)
}

// Merge is Algorithm 1. It pairs up neighbouring pieces and merges all pairs
// but those with the largest errors, until few enough pieces are left. It
// evaluates O(n) buckets.
func Merge(ctx context.Context, c partition.Cost, p Params) (partition.Ends, error) {
	return reduce(ctx, c, p, func(int, int) int { return 2 })
}

// Fast is the paper's fastmerging. It merges groups of √(pieces / spared pairs)
// rather than pairs, and so takes O(log log n) rounds. The bounds of [Params] hold.
func Fast(ctx context.Context, c partition.Cost, p Params) (partition.Ends, error) {
	return reduce(ctx, c, p, func(pieces, spared int) int {
		// This size makes the merged groups as many as the pieces of the spared ones.
		size := int(math.Sqrt(float64(pieces) / float64(max(spared, 1))))
		return max(min(size, pieces/p.MaxPieces()), 2)
	})
}

func reduce(ctx context.Context, c partition.Cost, p Params, groupSize func(pieces, spared int) int) (partition.Ends, error) {
	if err := p.validate(); err != nil {
		return nil, err
	}
	m := merger{cost: c, pieces: c.Len()}
	limit := p.MaxPieces()
	spared := min(int(min(p.spared()+slack, math.MaxInt32)), (limit-1)/2)
	for m.pieces > limit {
		if err := m.round(ctx, groupSize(m.pieces, spared), spared); err != nil {
			return nil, err
		}
	}
	return m.partition(), nil
}

// merger holds the current pieces.
type merger struct {
	cost   partition.Cost
	pieces int
	// ends is nil while every item is a piece, which saves the largest list.
	ends   partition.Ends
	errors []float64
}

func (m *merger) end(piece int) int {
	if m.ends == nil {
		return piece + 1
	}
	return m.ends[piece]
}

// partition returns a copy of the pieces.
func (m *merger) partition() partition.Ends {
	if m.ends == nil {
		return partition.Singles(m.pieces)
	}
	return append(partition.Ends(nil), m.ends...)
}

// checkEvery is how many buckets are evaluated between looks at the context:
// some milliseconds' worth under the slowest cost.
const checkEvery = 1 << 12

// round merges each group of size pieces, except the spared ones with the largest errors.
func (m *merger) round(ctx context.Context, size, spared int) error {
	groups := m.pieces / size
	if cap(m.errors) < groups {
		m.errors = make([]float64, groups)
	}
	errors := m.errors[:groups]
	for g, from := 0, 0; g < groups; g++ {
		if g%checkEvery == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		to := m.end((g+1)*size - 1)
		errors[g], from = m.cost.Error(from, to), to
	}
	next := m.ends[:0]
	if next == nil {
		next = make(partition.Ends, 0, groups+(spared+1)*size)
	}
	worst := top.Largest(errors, spared)
	for g, e := range errors {
		last := (g+1)*size - 1
		if worst.Take(e) {
			for piece := g * size; piece < last; piece++ {
				next = append(next, m.end(piece))
			}
		}
		next = append(next, m.end(last))
	}
	for piece := groups * size; piece < m.pieces; piece++ {
		next = append(next, m.end(piece))
	}
	m.ends, m.pieces = next, len(next)
	return nil
}
