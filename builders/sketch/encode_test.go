package sketch

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/histogram"
)

// fixtureColumn holds what testdata/column-v1.bin and sketch-v1.bin were written from.
func fixtureColumn(t testing.TB) *Column {
	c := newColumn(t, histogram.Integer, MinBytes)
	c.UpdateNulls(4)
	for i := int64(-20); i < 20; i++ {
		c.Update(histogram.Value{Int: i * i * i * 1001}, 21+i)
	}
	return c
}

func fixture(t testing.TB, name string) []byte {
	data, err := os.ReadFile("testdata/" + name)
	must(t, err)
	return data
}

// A change of hash functions or layout fails here, and needs a new format version.
func TestVersion1StillOpensAndIsStillWritten(t *testing.T) {
	want := fixtureColumn(t)
	var column Column
	var sketch Sketch
	must(t, column.UnmarshalBinary(fixture(t, "column-v1.bin")))
	must(t, sketch.UnmarshalBinary(fixture(t, "sketch-v1.bin")))
	if !column.Equal(want) || !sketch.Equal(want.flush()) {
		t.Error("a fixture differs from its rows")
	}
	columnData, err := want.MarshalBinary()
	must(t, err)
	sketchData, err := want.flush().MarshalBinary()
	must(t, err)
	if !bytes.Equal(columnData, fixture(t, "column-v1.bin")) || !bytes.Equal(sketchData, fixture(t, "sketch-v1.bin")) {
		t.Error("the stored form has changed")
	}
}

func TestDamageIsNoticedAndChangesNothing(t *testing.T) {
	data, c := fixture(t, "column-v1.bin"), fixtureColumn(t)
	for i := 0; i < len(data); i += 1 + i/8 {
		flipped := slices.Clone(data)
		flipped[i] ^= 4
		if c.UnmarshalBinary(flipped) == nil || c.UnmarshalBinary(data[:i]) == nil {
			t.Fatalf("damage at byte %d went unnoticed", i)
		}
	}
	data[len(columnMagic)] = formatVersion + 1
	if err := c.UnmarshalBinary(data); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a newer version: %v", err)
	}
	if !c.Equal(fixtureColumn(t)) {
		t.Error("a failed read changed the column")
	}
}

func FuzzStoredColumn(f *testing.F) {
	data := fixture(f, "column-v1.bin")
	f.Add(data[:len(data)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		var c Column
		if c.UnmarshalBinary(binary.BigEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body))) != nil {
			return
		}
		c.flush().Decode()
		if summary, err := c.Summarize(t.Context(), 50, nil); err == nil {
			must(t, summary.Histogram.Validate())
		}
	})
}
