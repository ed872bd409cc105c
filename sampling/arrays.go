package sampling

import (
	"bytes"
	"slices"

	"github.com/pghisto/pghisto/pgsource"
)

// addArray counts each of an array's elements once, since a condition asks only whether a row holds it.
func (b *batch) addArray(field []byte) {
	b.arrays++
	b.elements = slices.AppendSeq(b.elements[:0], pgsource.Elements(field))
	slices.SortFunc(b.elements, bytes.Compare)
	for _, element := range slices.CompactFunc(b.elements, bytes.Equal) {
		b.add(element)
	}
}
