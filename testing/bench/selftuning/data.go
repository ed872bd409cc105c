// Package selftuning has the synthetic data, the queries and the baseline of
// the experiments in "A Learning Framework for Self-Tuning Histograms".
package selftuning

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
)

// Mixture describes a table: spherical Gaussians with random means on a grid of whole numbers.
type Mixture struct {
	Columns, Side, Gaussians int
	Variance                 float64
	// The paper leaves these out. Rows is by default 500,000. With FixedWidth
	// every query is as large as allowed, and else its width is uniform up to that.
	Rows       int
	FixedWidth bool
}

// The paper's synthetic tables.
var (
	TypeI  = Mixture{Columns: 1, Side: 1024, Gaussians: 17, Variance: 625}
	TypeII = Mixture{Columns: 1, Side: 1024, Gaussians: 5, Variance: 100}
	Plane  = Mixture{Columns: 2, Side: 32, Gaussians: 9, Variance: 100}
	Cube   = Mixture{Columns: 3, Side: 32, Gaussians: 5, Variance: 25}
)

const (
	defaultRows = 500_000
	// largestQuery is the share of the space that a query covers at most.
	largestQuery = 0.2
	// errorFloor is the count below which the paper's error is no longer relative.
	errorFloor = 100
)

// Table holds the count of each point, the first column varying fastest.
type Table struct {
	Mixture
	counts []float64
	// before[i] is the rows at points before the i-th.
	before []float64
	rng    *rand.Rand
}

// WithRows returns m for a table of that many rows.
func (m Mixture) WithRows(rows int) Mixture {
	m.Rows = rows
	return m
}

// WithFixedWidth returns m for queries that are all as large as allowed.
func (m Mixture) WithFixedWidth() Mixture {
	m.FixedWidth = true
	return m
}

// New draws a table. Points that fall off the grid are drawn again.
func (m Mixture) New(seed uint64) *Table {
	m.Rows = cmp.Or(m.Rows, defaultRows)
	t := &Table{Mixture: m, rng: rand.New(rand.NewPCG(seed, 0))}
	t.counts = make([]float64, int(math.Pow(float64(m.Side), float64(m.Columns))))
	means := make([]float64, m.Gaussians*m.Columns)
	for i := range means {
		means[i] = t.rng.Float64() * float64(m.Side)
	}
	for n := range m.Rows {
		point := 0
		for _, mean := range means[n%m.Gaussians*m.Columns:][:m.Columns] {
			x := -1.0
			for x < 0 || x >= float64(m.Side) {
				x = mean + t.rng.NormFloat64()*math.Sqrt(m.Variance)
			}
			point = point*m.Side + int(x)
		}
		t.counts[point]++
	}
	t.sum()
	return t
}

func (t *Table) sum() {
	t.before = make([]float64, len(t.counts)+1)
	for i, count := range t.counts {
		t.before[i+1] = t.before[i] + count
	}
}

// Perturb moves a share of the rows to points drawn at random.
func (t *Table) Perturb(share float64) {
	var moved int
	for i, count := range t.counts {
		leaving := math.Round(count * share)
		t.counts[i], moved = count-leaving, moved+int(leaving)
	}
	for range moved {
		t.counts[t.rng.IntN(len(t.counts))]++
	}
	t.sum()
}

// Domains returns the domain of each column.
func (t *Table) Domains() []learn.Domain {
	return slices.Repeat([]learn.Domain{{Kind: histogram.Integer, Values: []histogram.Value{{}, {Int: int64(t.Side - 1)}}}}, t.Columns)
}

// Blank returns a column of which only the bounds and the number of rows are known.
func (t *Table) Blank() learn.Column {
	hi := histogram.Value{Int: int64(t.Side - 1)}
	return learn.Column{
		Prior:  &histogram.Histogram{Buckets: []histogram.Bucket{{Hi: hi, Rows: float64(t.Rows), Distinct: float64(t.Side)}}},
		Rows:   float64(t.Rows),
		Limits: histogram.Between(histogram.Value{}, hi),
	}
}

// Queries draws n boxes with their counts. Their centres follow the data, or else are uniform.
func (t *Table) Queries(n int, followData bool) []learn.Observation {
	longest := float64(t.Side) * math.Pow(largestQuery, 1/float64(t.Columns))
	queries := make([]learn.Observation, n)
	for q := range queries {
		point := t.rng.IntN(len(t.counts))
		if followData {
			row := t.rng.Float64() * float64(t.Rows)
			point = sort.Search(len(t.counts), func(i int) bool { return t.before[i+1] > row })
		}
		box := make([]histogram.Filter, t.Columns)
		for i := range box {
			width := 1 + t.rng.IntN(int(longest))
			if t.FixedWidth {
				width = int(longest)
			}
			lo := point%t.Side - width/2
			box[i] = histogram.In(histogram.Between(histogram.Value{Int: int64(max(lo, 0))}, histogram.Value{Int: int64(min(lo+width, t.Side) - 1)}))
			point /= t.Side
		}
		queries[q] = learn.Observation{Box: box, Rows: t.count(box, 0)}
	}
	return queries
}

func ends(f histogram.Filter) (from, to int) {
	return int(f.Ranges[0].Lo.Value.Int), int(f.Ranges[0].Hi.Value.Int) + 1
}

func (t *Table) count(box []histogram.Filter, offset int) (rows float64) {
	from, to := ends(box[len(box)-1])
	if len(box) == 1 {
		return t.before[offset+to] - t.before[offset+from]
	}
	for x := from; x < to; x++ {
		rows += t.count(box[:len(box)-1], (offset+x)*t.Side)
	}
	return rows
}

// Error returns the paper's average relative error, in percent.
func Error(estimate learn.Estimator, tests []learn.Observation) (percent float64) {
	for _, o := range tests {
		percent += 100 * math.Abs(estimate(o.Box)-o.Rows) / max(o.Rows, errorFloor)
	}
	return percent / float64(len(tests))
}
