package learn

import (
	"cmp"
	"math"
	"slices"

	"github.com/pghisto/pghisto/internal/workload"
)

// cellLedger keeps the rows of cells, which observations may cover in part.
type cellLedger struct {
	prior, rows []float64
	// shares lists for each observation the cells that it touches.
	shares [][]entry
}

func (b *cellLedger) reset() { copy(b.rows, b.prior) }

func (b *cellLedger) count(observation int) (rows float64) {
	for _, e := range b.shares[observation] {
		rows += b.rows[e.column] * float64(e.value)
	}
	return rows
}

// scale multiplies only the covered part of a cell, and spreads the result over all of it.
func (b *cellLedger) scale(observation int, factor float64) {
	for _, e := range b.shares[observation] {
		b.rows[e.column] = max(b.rows[e.column]*(1+float64(e.value)*(factor-1)), vanished)
	}
}

// fit returns the rows of each cell. Cells are too coarse to meet every
// observation, so a miss is no reason to disbelieve one, and the fit is a vote.
func (g *grid) fit(share func(observation, cell int) float64) []float64 {
	book := &cellLedger{rows: make([]float64, len(g.cells)), shares: make([][]entry, len(g.observations))}
	for _, c := range g.cells {
		book.prior = append(book.prior, c.prior)
	}
	var row []entry
	all := make([]int, len(g.observations))
	for o := range all {
		row = row[:0]
		for c := range g.cells {
			if s := share(o, c); s > 0 {
				row = append(row, entry{int32(c), float32(min(s, 1))})
			}
		}
		all[o], book.shares[o] = o, slices.Clone(row)
	}
	s := scaler{book, g.observations, jointSweeps}
	s.meet(all)
	// The slabs have had their say; where they are out of date, they must not have the last word.
	observed := shuffled(all[g.slabCount:])
	for range jointSweeps {
		s.sweep(observed)
	}
	s.vote(observed, jointSweeps)
	return book.rows
}

// proposal is where a cell would best be split, and how much that matters.
type proposal struct {
	cell, line, at int
	urgency        float64
}

// splitCells splits at most count cells, and reports whether any needed it.
func (g *grid) splitCells(rows []float64, count int) bool {
	var proposals []proposal
	for c := range g.cells {
		if p := g.propose(c, rows[c]); p.urgency > 0 {
			proposals = append(proposals, p)
		}
	}
	slices.SortStableFunc(proposals, func(a, b proposal) int { return cmp.Compare(b.urgency, a.urgency) })
	// Only the more urgent half goes, so that cells get small where it matters rather than everywhere.
	for _, p := range proposals[:min(count, (len(proposals)+1)/2)] {
		low := &g.cells[p.cell]
		high := cell{sides: slices.Clone(low.sides)}
		share := g.sideShare(p.line, low.sides[p.line], []run{{0, p.at}})
		low.sides[p.line].to, high.sides[p.line].from = p.at, p.at
		// Neither half may have nothing, or it could never be scaled.
		low.prior, high.prior = low.prior*max(share, leastShare), low.prior*max(1-share, leastShare)
		g.cells = append(g.cells, high)
	}
	return len(proposals) > 0
}

const (
	// leastShare is the smallest part of its cell's prior that a half gets.
	leastShare = 1e-12
	// priorSay is how much of its prior a cell counts for when the fit has emptied it:
	// it may be wrongly empty because it is too coarse.
	priorSay = 0.01
)

// boundary is the end of an observation within a cell.
type boundary struct {
	at    int
	doubt float64
}

// propose weighs each observation that cuts through a cell by the error that the
// cell could cause it, and picks the weighted median of their ends.
func (g *grid) propose(c int, rows float64) proposal {
	sides := g.cells[c].sides
	rows = max(rows, priorSay*g.cells[c].prior)
	boundaries, doubts := make([][]boundary, len(sides)), make([]float64, len(sides))
	for o, box := range g.boxes {
		share := g.share(o, c)
		if share == 0 || share == 1 {
			continue
		}
		doubt := math.Log1p(rows * math.Sqrt(share*math.Abs(1-share)) / max(g.observations[o].Rows, workload.FloorRows))
		for i, side := range sides {
			for _, r := range box[i] {
				for _, at := range [...]int{r.from, r.to} {
					if side.from < at && at < side.to && g.mass(i, run{side.from, at}) > 0 && g.mass(i, run{at, side.to}) > 0 {
						boundaries[i], doubts[i] = append(boundaries[i], boundary{at, doubt}), doubts[i]+doubt
					}
				}
			}
		}
	}
	line := slices.Index(doubts, slices.Max(doubts))
	slices.SortFunc(boundaries[line], func(a, b boundary) int { return a.at - b.at })
	var passed float64
	for _, b := range boundaries[line] {
		if passed += b.doubt; passed >= doubts[line]/2 {
			return proposal{c, line, b.at, doubts[line]}
		}
	}
	return proposal{}
}
