package sampling

import (
	"testing"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

// countColumns returns the tallies of 40 columns in 16 MB, of which the first wide ones have that many values.
func countColumns(wide, values int) (*Plan, []*counter) {
	p := &Plan{Options: Options{Memory: 16 << 20}, Tree: &pgsource.Tree{}}
	columns := make([]pgsource.Column, 40)
	for i := range columns {
		columns[i].Kind = histogram.Integer
	}
	counters := p.newCounters(columns, p.tallyBytes())
	for row := range uint64(values) {
		for i, c := range counters {
			key := row
			if i >= wide {
				key %= 10
			}
			c.tally.addKeys([]uint64{key})
		}
	}
	return p, counters
}

func TestColumnsWithFewValuesLeaveTheirMemoryToOthers(t *testing.T) {
	// An equal share holds under 3,000.
	const values = 40_000
	_, counters := countColumns(2, values)
	for _, c := range counters[:2] {
		if c.tally.distinct != nil || c.tally.used != values {
			t.Errorf("%d of %d values are counted", c.tally.used, values)
		}
	}
}

func TestColumnsWithManyValuesStayWithinTheMemory(t *testing.T) {
	p, counters := countColumns(40, 20_000)
	var bytes int64
	for _, c := range counters {
		bytes += int64(len(c.tally.slots)) * slotBytes
		if c.tally.maxUsed() < 2000 {
			t.Errorf("a column has room for only %d values", c.tally.maxUsed())
		}
	}
	if bytes > p.tallyBytes() {
		t.Errorf("the tallies take %d bytes of %d", bytes, p.tallyBytes())
	}
}
