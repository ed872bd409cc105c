package sketch

import (
	"fmt"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// The rows that a column counts exactly, beside its sketch. The order is part of the stored format.
const (
	nullRows = iota
	belowRows
	aboveRows
	nanRows
	roundedRows
	tallies
)

// specialTexts are the values without a position, in their order.
var specialTexts = map[int]string{belowRows: "-Infinity", aboveRows: "Infinity", nanRows: "NaN"}

// batchSize is the updates that are applied together: 64 kB, which stays in the cache.
const batchSize = 4096

// Column is a sketch of how many rows of a table's column hold each value. Rows
// may be added and taken away in any order. It is not safe for concurrent use.
type Column struct {
	kind    histogram.Kind
	codec   keyCodec
	sketch  *Sketch
	tally   [tallies]int64
	pending []change
}

// NewColumn returns the sketch of an empty column, of at most the given size: 0
// means [DefaultBytes]. It fails for [histogram.Text] and [histogram.UUID].
func NewColumn(kind histogram.Kind, bytes int) (*Column, error) {
	codec, err := codecFor(kind)
	if err != nil {
		return nil, err
	}
	s, err := New(Options{Bits: codec.bits, Bytes: bytes})
	if err != nil {
		return nil, err
	}
	return &Column{kind: kind, codec: codec, sketch: s}, nil
}

// Kind returns the kind of the column's values.
func (c *Column) Kind() histogram.Kind { return c.kind }

// MaxBytes returns the size that the column was made with.
func (c *Column) MaxBytes() int { return c.sketch.options.Bytes }

// Update adds rows that hold v, or with a negative number, takes them away.
func (c *Column) Update(v histogram.Value, rows int64) {
	switch {
	case c.kind.Finite(v):
		if rounds(c.kind, v) {
			c.tally[roundedRows] += rows
		}
		c.pending = append(c.pending, change{c.codec.key(v), rows})
		if len(c.pending) == batchSize {
			c.flush()
		}
	case math.IsNaN(v.Float):
		c.tally[nanRows] += rows
	case v.Float < 0 || v.Int < 0:
		c.tally[belowRows] += rows
	default:
		c.tally[aboveRows] += rows
	}
}

// UpdateNulls adds NULLs, or with a negative number, takes them away.
func (c *Column) UpdateNulls(rows int64) { c.tally[nullRows] += rows }

// flush brings the sketch up to date, and returns it.
func (c *Column) flush() *Sketch {
	c.sketch.apply(c.pending)
	c.pending = c.pending[:0]
	return c.sketch
}

// Reset takes away every row.
func (c *Column) Reset() {
	clear(c.sketch.counters)
	c.tally, c.pending = [tallies]int64{}, c.pending[:0]
}

// Rows returns the number of rows, NULLs included. It is exact.
func (c *Column) Rows() int64 {
	return c.flush().Total() + c.tally[nullRows] + c.tally[belowRows] + c.tally[aboveRows] + c.tally[nanRows]
}

// Rounded returns the rows whose values are held as a near neighbour: numerics
// with more digits than a float has, and intervals beyond 292,000 years.
func (c *Column) Rounded() int64 { return c.tally[roundedRows] }

// Add takes in the rows of another partition or shard.
func (c *Column) Add(other *Column) error { return c.combine(other, 1) }

// Subtract takes away the rows of another partition or shard.
func (c *Column) Subtract(other *Column) error { return c.combine(other, -1) }

func (c *Column) combine(other *Column, factor int64) error {
	if c.kind != other.kind {
		return fmt.Errorf("%w: one holds %s values and the other %s", ErrMismatch, c.kind, other.kind)
	}
	if err := c.flush().combine(other.flush(), factor); err != nil {
		return err
	}
	for i, rows := range other.tally {
		c.tally[i] += factor * rows
	}
	return nil
}

// Equal reports whether both columns have the same kind, size and counters.
func (c *Column) Equal(other *Column) bool {
	return c.kind == other.kind && c.tally == other.tally && c.flush().Equal(other.flush())
}

// MarshalBinary returns the stored form. Equal columns have equal forms.
func (c *Column) MarshalBinary() ([]byte, error) {
	return encode(columnMagic, slices.Concat(c.tally[:], []int64{int64(c.kind)}), c.flush()), nil
}

// UnmarshalBinary replaces c with a stored column. After an error c is as it was.
func (c *Column) UnmarshalBinary(data []byte) error {
	header := make([]int64, tallies+1)
	s, err := parse(columnMagic, header, data)
	if err != nil {
		return err
	}
	kind := histogram.Kind(header[tallies])
	codec, err := codecFor(kind)
	if err != nil || codec.bits != s.options.Bits {
		return errDamaged
	}
	*c = Column{kind: kind, codec: codec, sketch: s, tally: [tallies]int64(header)}
	return nil
}
