package sampling

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

// JointResult is the rows that were kept of a group of columns of one table.
type JointResult struct {
	// Subject has the columns in the order of its own table, as Sample does.
	Subject pgsource.Subject
	Sample  *histogram.JointSample
	// Exact says that every row was read and kept.
	Exact bool
	Notes []string
}

const (
	// The rows get this share of memory, with room to build from them.
	jointShare = 0.5
	// mostWide is the share of rows that may be left out for holding a value too long to keep.
	mostWide = 0.01
)

// ReadJoint scans each leaf of the tree once, and calls emit with the rows of
// every table in it, children before their parent. Rows that do not fit in
// memory are thinned out at random.
func (p *Plan) ReadJoint(ctx context.Context, tx *pgsource.Tx, emit func(JointResult) error) error {
	return p.readJoint(ctx, tx, p.Tree, nil, emit)
}

func (p *Plan) readJoint(ctx context.Context, tx *pgsource.Tx, tree *pgsource.Tree, ancestors []*reservoir, emit func(JointResult) error) error {
	scan, err := p.Scan(tree.Table)
	if err != nil {
		return err
	}
	own := newReservoir(scan.Columns, int(jointShare*float64(p.Memory))/p.Tree.Depth(), rand.New(rand.NewPCG(uint64(p.Seed), uint64(len(ancestors)))))
	filling := append(slices.Clip(ancestors), own)
	for _, child := range tree.Children {
		if err := p.readJoint(ctx, tx, child, filling, emit); err != nil {
			return err
		}
	}
	if !tree.Table.Inherited {
		scan.Jobs = 1 // The same rows in the same order give the same histogram.
		if err := tx.Scan(ctx, scan, func() pgsource.Sink { return &jointSink{reservoirs: filling, progress: p.Progress} }); err != nil {
			return err
		}
	}
	if tree == p.Tree && p.Fraction < 1 && p.Rows != 0 && own.read == 0 {
		return fmt.Errorf("the sample of %s (%s) holds no rows: use a larger --sample, or --sample full", tree.Table, p)
	}
	result, err := p.finishJoint(ctx, tx, scan.Subject, own)
	if err != nil {
		return err
	}
	return emit(result)
}

func (p *Plan) finishJoint(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject, r *reservoir) (JointResult, error) {
	if float64(r.wide) > mostWide*float64(r.read) {
		return JointResult{}, fmt.Errorf("%d of %d rows read of %s hold a value of over %d bytes, which no statistics object keeps: leave its column out of the group",
			r.wide, r.read, s, widestJointValue)
	}
	result := JointResult{Subject: pgsource.Subject{Table: s.Table}, Sample: &histogram.JointSample{}, Exact: p.Fraction >= 1 && r.kept() == r.read}
	fraction := p.Fraction
	if r.read > 0 {
		fraction *= float64(r.kept()) / float64(r.read)
	}
	slices.SortFunc(r.columns, func(a, b *dictionary) int { return pgsource.CompareColumns(a.column, b.column) })
	for _, column := range r.columns {
		d, err := column.finish(fraction, func(values []*histogram.Value) error { return tx.Rank(ctx, column.column, values) })
		if err != nil {
			return result, err
		}
		result.Subject.Columns = append(result.Subject.Columns, column.column)
		result.Sample.Columns, result.Sample.Places = append(result.Sample.Columns, d), append(result.Sample.Places, column.rows)
	}
	if r.rate < 1 {
		result.Notes = append(result.Notes, fmt.Sprintf("built from %d of the %d rows read, chosen at random: a group keeps at most %d, and no more than fit in --memory", r.kept(), r.read, mostJointRows))
	}
	if r.wide > 0 {
		result.Notes = append(result.Notes, fmt.Sprintf("%d rows hold a value of over %d bytes, and are taken to be like the others", r.wide, widestJointValue))
	}
	return result, nil
}

// jointSink gives each row to a table and to its ancestors.
type jointSink struct {
	reservoirs []*reservoir
	progress   func(rows int)
	unreported int
}

func (s *jointSink) Row(fields [][]byte) {
	for _, r := range s.reservoirs {
		r.add(fields)
	}
	const reportEvery = 10_000
	s.unreported++
	if s.unreported == reportEvery {
		s.Flush()
	}
}

func (s *jointSink) Flush() {
	if s.progress != nil {
		s.progress(s.unreported)
	}
	s.unreported = 0
}
