package learn

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

const (
	// addedCells is how many cells feedback may add by default: as many as the
	// planner can match in about a third of a millisecond.
	addedCells = 2048
	// jointObservations bounds the predicates learned from, since each is matched against every cell.
	jointObservations = 2000
	// slabsPerColumn is how many counts of each column alone hold its distribution in place.
	slabsPerColumn = 16
	// jointSweeps is the passes over the observations in each phase of a fit.
	jointSweeps = 12
)

// RefineJoint learns how columns depend on each other from observations of them
// together. It starts from prior, or if that is nil from the columns taken as
// independent, and splits cells where observations cut through them.
//
// The result has at most size cells. Zero allows about two thousand more than the
// prior has. Only the newest two thousand predicates are used.
func RefineJoint(ctx context.Context, columns []Column, prior *histogram.Joint, observations []Observation, size int) (*histogram.Joint, error) {
	if err := checkJoint(columns, prior, observations); err != nil {
		return nil, err
	}
	observations = newest(observations)
	observations = observations[max(len(observations)-jointObservations, 0):]
	joint := &histogram.Joint{}
	if prior != nil {
		// A prior's own view of its columns is the one that its cells agree with.
		columns, joint.Marginals = slices.Clone(columns), slices.Clone(prior.Marginals)
		for i := range prior.Marginals {
			columns[i].Prior = &prior.Marginals[i]
		}
	}
	g := newGrid(columns, prior, observations)
	if size == 0 {
		size = len(g.cells) + addedCells
	} else if size <= len(g.cells) {
		return nil, fmt.Errorf("%d cells leave no room to learn: the histogram to start from already has %d", size, len(g.cells))
	}
	for grown := true; grown && len(g.cells) < size; {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		grown = g.splitCells(g.fit(g.share), min(len(g.cells), size-len(g.cells)))
	}
	for _, c := range columns {
		joint.Kinds = append(joint.Kinds, c.Prior.Kind)
	}
	for _, c := range g.cells {
		joint.Cells = append(joint.Cells, histogram.Cell{Spans: g.spans(c), Rows: 1})
	}
	// The last fit sees the cells as their users will, who know only their ends.
	rows := g.fit(func(observation, cell int) float64 {
		if share := g.share(observation, cell); share == 0 || share == 1 {
			return share
		}
		return (&histogram.Joint{Kinds: joint.Kinds, Cells: joint.Cells[cell : cell+1], Marginals: joint.Marginals}).Count(g.observations[observation].Box)
	})
	for i := range joint.Cells {
		joint.Cells[i].Rows = rows[i]
	}
	joint.Cells = slices.DeleteFunc(joint.Cells, func(c histogram.Cell) bool { return c.Rows < vacantRows })
	return joint, joint.Validate()
}

func checkJoint(columns []Column, prior *histogram.Joint, observations []Observation) error {
	if len(columns) < 2 || len(columns) > histogram.MaxColumns {
		return fmt.Errorf("a histogram over several columns has 2 to %d of them, not %d", histogram.MaxColumns, len(columns))
	}
	for i, c := range columns {
		if err := c.check(); err != nil {
			return fmt.Errorf("column %d: %w", i+1, err)
		}
		if c.Prior.Rows() == 0 {
			return fmt.Errorf("column %d: its prior is empty, and predicates on several columns cannot tell where its values lie", i+1)
		}
	}
	if prior != nil {
		if !slices.EqualFunc(prior.Kinds, columns, func(k histogram.Kind, c Column) bool { return k == c.Prior.Kind }) {
			return errors.New("the prior is not over the same kinds of columns")
		}
		if err := prior.Validate(); err != nil {
			return err
		}
	}
	return checkAll(observations, len(columns))
}

// grid is the product of the columns' lines, tiled by cells.
type grid struct {
	lines []*seed
	// below[i][a] is the mass of the atoms before a on line i.
	below       [][]float64
	frequencies [][]float64
	cells       []cell
	// observations starts with slabCount that stand for the columns' priors.
	observations []Observation
	slabCount    int
	// boxes[o][i] is the atoms that an observation selects on line i.
	boxes [][][]run
}

// cell is a box of atoms and the rows that the prior puts in it. Within it, each column follows its own prior.
type cell struct {
	sides []run
	prior float64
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
		g.lines, g.below, g.frequencies = append(g.lines, s), append(g.below, below), append(g.frequencies, s.frequencies())
	}
	rows := columns[0].Rows
	if rows == 0 {
		rows = total(g.lines[0].mass)
	}
	g.lay(prior, rows)
	slabs := g.slabs(rows)
	g.observations, g.slabCount = slices.Concat(slabs, observations), len(slabs)
	for _, o := range g.observations {
		box := make([][]run, len(g.lines))
		for i, s := range g.lines {
			box[i] = s.runs(o.Box[i])
		}
		g.boxes = append(g.boxes, box)
	}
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
					longer = append(longer, cell{append(slices.Clone(c.sides), side), c.prior * mass / total(s.mass)})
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

// slabs returns what the priors say of each column alone, as observations. Without
// them, rows taken out of a box would not turn up in the rest of its rows and columns.
func (g *grid) slabs(rows float64) (slabs []Observation) {
	for i, s := range g.lines {
		all := total(s.mass)
		add := func(f histogram.Filter, atoms run) {
			box := slices.Repeat([]histogram.Filter{histogram.All()}, len(g.lines))
			box[i] = f
			slabs = append(slabs, Observation{Box: box, Rows: rows * g.mass(i, atoms) / all})
		}
		var r histogram.Range
		from := 0
		for a, c := range s.cuts {
			if g.mass(i, run{from, a + 1}) < all/slabsPerColumn {
				continue
			}
			lo, hi := histogram.End{Value: c.value, Edge: histogram.Inclusive}, histogram.End{Value: c.value, Edge: histogram.Exclusive}
			if c.above {
				lo, hi = hi, lo
			}
			r.Hi = hi
			add(histogram.In(r), run{from, a + 1})
			r, from = histogram.Range{Lo: lo}, a+1
		}
		add(histogram.In(r), run{from, s.null()})
		add(histogram.Filter{Null: true}, run{s.null(), s.null() + 1})
	}
	return slabs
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
		if share *= g.sideShare(i, side, g.boxes[observation][i]); share == 0 {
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
