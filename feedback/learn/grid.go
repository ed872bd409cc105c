package learn

import (
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// grid is the product of the columns' lines, tiled by cells.
type grid struct {
	lines []*seed
	// below[i][a] is the mass of the atoms before a on line i.
	below       [][]float64
	frequencies [][]float64
	cells       []cell
	// observations starts with slabCount that stand for the columns' priors, and have no Box.
	observations []Observation
	slabCount    int
	// boxes[o][i] is the atoms that an observation selects on line i.
	boxes [][][]run
}

// cell is a box of atoms, with the rows that the prior and the fit put in it.
// Within it, each column follows its own prior.
type cell struct {
	sides       []run
	prior, rows float64
}

func newGrid(columns []Column, prior *histogram.Joint, observations []Observation) *grid {
	g := &grid{}
	for i, c := range columns {
		var extra []histogram.Range
		if prior != nil {
			for _, old := range prior.Cells {
				if s := old.Spans[i]; !s.Null {
					extra = append(extra, histogram.Between(s.Lo, s.Hi))
				}
			}
		}
		s := newSeed(c, project(observations, i), nil, extra)
		below := make([]float64, len(s.mass)+1)
		for a, mass := range s.mass {
			below[a+1] = below[a] + mass
		}
		g.lines = append(g.lines, s)
		g.below = append(g.below, below)
		g.frequencies = append(g.frequencies, s.frequencies())
	}
	rows := columns[0].Rows
	if rows == 0 {
		rows = total(g.lines[0].mass)
	}
	g.lay(prior, rows)
	for i := range g.cells {
		g.cells[i].rows = g.cells[i].prior
	}
	boxes := make([][][]run, len(observations))
	for n, o := range observations {
		for i, s := range g.lines {
			boxes[n] = append(boxes[n], s.runs(o.Box[i]))
		}
	}
	for i := range g.lines {
		g.addSlabs(i, g.cutsOf(i, boxes), rows)
	}
	g.slabCount = len(g.observations)
	g.observations, g.boxes = append(g.observations, observations...), append(g.boxes, boxes...)
	return g
}

func (g *grid) mass(line int, atoms run) float64 {
	return g.below[line][atoms.to] - g.below[line][atoms.from]
}

// backgroundShare is the part of the rows spread over all of the space when there
// is a prior, so that feedback can find rows where that has none.
const backgroundShare = 1e-4

// lay makes the first cells: the prior's, and one for each pattern of NULLs.
func (g *grid) lay(prior *histogram.Joint, rows float64) {
	g.cells = []cell{{prior: rows}}
	if prior != nil && prior.Rows() > 0 {
		g.cells[0].prior *= backgroundShare
	}
	for i, s := range g.lines {
		var longer []cell
		for _, c := range g.cells {
			for _, side := range []run{{0, s.null()}, {s.null(), s.null() + 1}} {
				if mass := g.mass(i, side); mass >= leastRows || side.from == 0 && mass > 0 {
					longer = append(longer, cell{sides: append(slices.Clone(c.sides), side), prior: c.prior * mass / total(s.mass)})
				}
			}
		}
		g.cells = longer
	}
	if prior == nil || prior.Rows() == 0 {
		return
	}
	stretch := rows / prior.Rows()
	for _, old := range prior.Cells {
		c := cell{prior: old.Rows * stretch}
		for i, s := range g.lines {
			side := run{s.null(), s.null() + 1}
			if span := old.Spans[i]; !span.Null {
				side = s.locate(histogram.Between(span.Lo, span.Hi))
			}
			c.sides = append(c.sides, side)
		}
		g.cells = append(g.cells, c)
	}
}

// rank places the start of an atom between 0 and 1 by the rows before it. The
// tails are stretched, since errors count in proportion and they have few rows.
func (g *grid) rank(line, atom int) float64 {
	below := g.below[line]
	all := max(below[len(below)-2], vanished)
	return math.Acos(1-2*min(below[atom]/all, 1)) / math.Pi
}

// mostSlabs is about how many stretches of a column have their rows held in place.
const mostSlabs = 32

// addSlabs adds what the prior says of one column alone, as observations. Without
// them, rows taken out of a box would not turn up in the rest of its rows and columns.
func (g *grid) addSlabs(line int, cuts []int, rows float64) {
	s := g.lines[line]
	add := func(atoms run) {
		if atoms.from == atoms.to {
			return
		}
		box := make([][]run, len(g.lines))
		for i, other := range g.lines {
			box[i] = []run{{0, other.null() + 1}}
		}
		box[line] = []run{atoms}
		g.boxes = append(g.boxes, box)
		g.observations = append(g.observations, Observation{Rows: rows * g.mass(line, atoms) / g.below[line][s.null()+1]})
	}
	width := 0.0
	if len(cuts) > mostSlabs {
		width = 1.0 / mostSlabs
	}
	from := 0
	for i, at := range cuts[:len(cuts)-1] {
		// The second test gives a common value a slab of its own.
		if g.rank(line, at)-g.rank(line, from) >= width || g.rank(line, cuts[i+1])-g.rank(line, at) >= width {
			add(run{from, at})
			from = at
		}
	}
	add(run{from, s.null()})
	add(run{s.null(), s.null() + 1})
}

// cutsOf returns the atoms of a line at which boxes or cells start or end, and last the one for NULL.
// Between two of those every fit scales the rows alike, and so keeps their distribution.
func (g *grid) cutsOf(line int, boxes [][][]run) []int {
	null := g.lines[line].null()
	cuts := []int{null}
	for _, box := range boxes {
		for _, r := range box[line] {
			cuts = append(cuts, r.from, min(r.to, null))
		}
	}
	for _, c := range g.cells {
		cuts = append(cuts, c.sides[line].from, min(c.sides[line].to, null))
	}
	slices.Sort(cuts)
	return slices.Compact(cuts)
}

// sideShare returns the share of one side of a cell that some atoms hold.
func (g *grid) sideShare(line int, side run, selected []run) float64 {
	var mass float64
	var atoms int
	for _, r := range selected {
		if r.from <= side.from && side.to <= r.to {
			return 1
		}
		if common := (run{max(r.from, side.from), min(r.to, side.to)}); common.from < common.to {
			mass, atoms = mass+g.mass(line, common), atoms+common.to-common.from
		}
	}
	if atoms == 0 {
		return 0
	}
	if all := g.mass(line, side); all > 0 {
		return mass / all
	}
	return float64(atoms) / float64(side.to-side.from)
}

func (g *grid) share(observation, cell int) float64 {
	share := 1.0
	for i, side := range g.cells[cell].sides {
		share *= g.sideShare(i, side, g.boxes[observation][i])
		if share == 0 {
			break
		}
	}
	return share
}

// spans returns the sides of a cell as values, without the empty atoms at their ends.
func (g *grid) spans(c cell) []histogram.Span {
	spans := make([]histogram.Span, len(c.sides))
	for i, side := range c.sides {
		s := g.lines[i]
		if side.from == s.null() {
			spans[i].Null = true
			continue
		}
		// A side that the prior thinks empty has only traces, and keeps them all.
		trace := min(vacantRows, g.mass(i, side)*sliver)
		if g.mass(i, side) >= leastRows {
			trace = vacantRows
		}
		for side.to-side.from > 1 && s.mass[side.from] <= trace {
			side.from++
		}
		for side.to-side.from > 1 && s.mass[side.to-1] <= trace {
			side.to--
		}
		for a := side.from; a < side.to; a++ {
			if s.origin[a] == single {
				spans[i].Distinct++
			} else {
				spans[i].Distinct += s.mass[a] / g.frequencies[i][a]
			}
		}
		spans[i].Lo, spans[i].Hi = s.ends(side)
		spans[i].Distinct = max(spans[i].Distinct, 1)
	}
	return spans
}
