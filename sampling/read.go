package sampling

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

// Result is what was learned of one column of one table.
type Result struct {
	Subject      pgsource.Subject
	Distribution *histogram.Distribution
	// Arrays is the table's rows if the column holds arrays, and else 0. Distribution
	// then has the elements, each with the rows that hold it.
	Arrays float64
	// Wide is the rows whose values were too long to keep, which Distribution leaves out.
	Wide float64
	// Width is the mean size of a stored value in bytes, as the planner wants it.
	Width int
	// RowsRead is the size of the sample.
	RowsRead float64
	// Exact says that every row was read and every value counted.
	Exact bool
	Notes []string
}

const (
	// The tallies get this share of memory. The rest is for one column at a time
	// to be sorted and built, and for the garbage collector.
	tallyShare = 3.0 / 8
	// bytesPerValue covers a value's way from the tally through the builder.
	bytesPerValue = 256
	// Text is also sent to the server to be ordered, which is slow as well as large.
	bytesPerText = 1024
	// hashModulus makes the pass by hash send one distinct value in so many.
	hashModulus = 256
)

// Read scans each leaf of the tree once, and calls emit for every column of
// every table in it, children before their parent.
func (p *Plan) Read(ctx context.Context, tx *pgsource.Tx, emit func(Result) error) error {
	_, err := p.read(ctx, tx, p.Tree, nil, emit)
	return err
}

// read emits the results of a tree. counters is nil unless its rows have been counted already.
func (p *Plan) read(ctx context.Context, tx *pgsource.Tx, tree *pgsource.Tree, counters []*counter, emit func(Result) error) ([]*counter, error) {
	scan, err := p.Scan(tree.Table)
	if err != nil {
		return nil, err
	}
	if counters == nil {
		counters = p.newCounters(scan.Columns, p.tallyBytes())
		if err := p.count(ctx, tx, tree, scan, counters, emit); err != nil {
			return nil, err
		}
	}
	if read := counters[0].tally.totals; tree == p.Tree && p.Fraction < 1 && p.Rows != 0 && read == (totals{}) {
		return nil, fmt.Errorf("the sample of %s (%s) holds no rows: use a larger --sample, or --sample full", tree.Table, p)
	}
	for i, c := range counters {
		result, err := p.finish(ctx, tx, pgsource.Subject{Table: tree.Table, Columns: scan.Columns[i : i+1]}, c)
		if err != nil {
			return nil, err
		}
		if tree == p.Tree {
			counters[i] = nil // No parent needs it, and the builder can use the room.
		}
		if err := emit(result); err != nil {
			return nil, err
		}
	}
	return counters, nil
}

// count fills counters from the tree's children, or from its rows if it is a leaf.
func (p *Plan) count(ctx context.Context, tx *pgsource.Tx, tree *pgsource.Tree, scan pgsource.Scan, counters []*counter, emit func(Result) error) error {
	if err := p.countChildren(ctx, tx, tree.Children, counters, emit); err != nil {
		return err
	}
	if tree.Table.Inherited {
		return nil
	}
	if p.hashed {
		if err := tx.ScanHashed(ctx, scan, hashModulus, hashSink(counters)); err != nil {
			return err
		}
	}
	pushed, err := tx.ScanRemoteCounts(ctx, scan, func(i int) pgsource.Sink {
		return countSink{counters[i], p.Fraction, rand.New(rand.NewPCG(uint64(p.Seed), 2))}
	})
	if pushed || err != nil {
		return err
	}
	if p.Repeatable && !p.surelyFits(counters) {
		scan.Jobs = 1
	}
	return tx.Scan(ctx, scan, func() pgsource.Sink { return newRowSink(counters, p.Progress) })
}

func (p *Plan) countChildren(ctx context.Context, tx *pgsource.Tx, children []*pgsource.Tree, counters []*counter, emit func(Result) error) error {
	for len(children) > 0 {
		counted, err := p.countSiblings(ctx, tx, children)
		if err != nil {
			return err
		}
		if len(counted) == 0 {
			counted = [][]*counter{nil} // The next child is read by itself.
		}
		for n, own := range counted {
			parts, err := p.read(ctx, tx, children[n], own, emit)
			if err != nil {
				return err
			}
			for i, part := range parts {
				counters[i].merge(part)
			}
		}
		children = children[len(counted):]
	}
	return nil
}

// surelyFits reports whether the counters stay exact even if every value is distinct.
func (p *Plan) surelyFits(counters []*counter) bool {
	for _, c := range counters {
		equal := newRoom(false, p.tallyBytes()/int64(len(counters)), c.tally.maxValues)
		if p.Rows < 0 || p.Rows > float64(equal.maxUsed()) || !pgsource.HasKey(c.kind) || c.ofArrays {
			return false
		}
	}
	return true
}

// tallyBytes is the memory for one table's tallies. One table on each level of the tree is being counted at any time.
func (p *Plan) tallyBytes() int64 { return int64(tallyShare*float64(p.Memory)) / int64(p.Tree.Depth()) }

func (p *Plan) newCounters(columns []pgsource.Column, bytes int64) []*counter {
	reserved := bytes / reservedShare / int64(len(columns))
	spare := newSpareMemory(bytes)
	counters := make([]*counter, len(columns))
	for i, c := range columns {
		maxValues := p.Memory / bytesPerValue
		if !pgsource.HasKey(c.Kind) {
			maxValues = p.Memory / bytesPerText
		}
		t := newTally(!pgsource.HasKey(c.Kind), reserved, int(maxValues), uint64(p.Seed))
		t.spare = spare
		counters[i] = &counter{kind: c.Kind, ofArrays: c.Array, tally: t}
		if p.hashed {
			counters[i].hashed = new(hyperLogLog)
		}
	}
	return counters
}

func (p *Plan) finish(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject, c *counter) (Result, error) {
	t := c.tally
	values, counts, err := c.sorted(func(values []*histogram.Value) error { return tx.Rank(ctx, s.Columns[0], values) })
	if err != nil {
		return Result{}, err
	}
	r := Result{
		Subject: s, Distribution: c.distribution(values, counts, p.Fraction), Wide: t.wide / p.Fraction, Width: c.width(),
		RowsRead: t.kept + t.nulls + t.wide, Exact: p.Fraction >= 1 && t.distinct == nil,
	}
	if c.ofArrays {
		r.RowsRead = t.arrays + t.nulls
		r.Arrays = r.RowsRead / p.Fraction
	}
	if t.distinct != nil {
		r.Notes = append(r.Notes, fmt.Sprintf(
			"too many distinct values to count each within --memory, so they were sketched: the distinct count is good to about 1%%, and values in fewer than %.0f rows may be missed",
			math.Ceil(t.threshold/p.Fraction)))
	}
	if t.wide > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("%.0f rows have values of over %d bytes, which are not kept and count as distinct", r.Wide, pgsource.WidestValue))
	}
	return r, nil
}

func (c *counter) width() int {
	t := c.tally
	if t.kept+t.wide == 0 {
		return 0
	}
	// Text is stored after a length byte, and a wide value mostly as a pointer of 18 bytes.
	const pointerBytes = 18
	bytes := t.bytes + pointerBytes*t.wide
	if c.kind == histogram.Text {
		bytes += t.kept
	}
	if c.ofArrays {
		const headerBytes = 21
		return headerBytes + int(math.Round(bytes/t.arrays))
	}
	return int(math.Round(bytes / (t.kept + t.wide)))
}
