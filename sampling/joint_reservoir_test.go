package sampling

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

func TestAFullReservoirKeepsAUniformSampleOfWholeRows(t *testing.T) {
	const rows, room = 200_000, 1 << 20
	r := newReservoir([]pgsource.Column{{Kind: histogram.Integer}, {Kind: histogram.Integer}, {Kind: histogram.Text}}, room, rand.New(rand.NewPCG(1, 1)))
	for i := range uint32(rows) {
		text := []byte{} // Empty is not NULL, before thinning or after.
		if i%2 == 1 {
			text = nil
		}
		r.add([][]byte{binary.BigEndian.AppendUint32(nil, i), binary.BigEndian.AppendUint32(nil, i%100), text})
		if bytes := r.columns[0].bytes + r.columns[1].bytes + r.columns[2].bytes; bytes > room {
			t.Fatalf("%d bytes after %d rows, want at most %d", bytes, i, room)
		}
	}
	r.add([][]byte{nil, nil, []byte(strings.Repeat("x", widestJointValue+1))})
	if r.read != rows+1 || r.wide != 1 || r.kept() < 2000 {
		t.Fatalf("read %d rows, of which %d wide, and kept %d", r.read, r.wide, r.kept())
	}
	var columns []*histogram.Distribution
	for _, column := range r.columns {
		d, err := column.finish(float64(r.kept())/rows, func([]*histogram.Value) error { return nil })
		if err != nil {
			t.Fatal(err)
		}
		columns = append(columns, d)
	}
	for row := range r.kept() {
		id, rest := columns[0].Values[r.columns[0].rows[row]-1].Int, columns[1].Values[r.columns[1].rows[row]-1].Int
		if rest != id%100 || int64(r.columns[2].rows[row]) != 1-id%2 {
			t.Fatalf("row %d was torn apart", id)
		}
	}
	for start := int64(0); start < rows; start += rows / 4 {
		quarter := columns[0].Count(histogram.In(histogram.Between(histogram.Value{Int: start}, histogram.Value{Int: start + rows/4 - 1})))
		if math.Abs(quarter/(rows/4)-1) > 0.12 {
			t.Errorf("the quarter from %d has %.0f rows, want about %d", start, quarter, rows/4)
		}
	}
	if distinct := columns[0].Distinct(0, len(columns[0].Values)); distinct < 0.9*rows {
		t.Errorf("the unique column has %.0f distinct values, want about %d", distinct, rows)
	}
}
