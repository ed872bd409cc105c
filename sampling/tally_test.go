package sampling

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

// countAll feeds values to a counter of that size, as a scan would.
func countAll(kind histogram.Kind, maxValues int, values []int64) *counter {
	c := &counter{kind: kind, tally: newTally(!pgsource.HasKey(kind), 64<<20, maxValues, 1)}
	sink := newRowSink([]*counter{c}, nil)
	for _, v := range values {
		field := binary.BigEndian.AppendUint64(nil, uint64(v))
		if kind == histogram.Text {
			field = fmt.Appendf(nil, "%019d", v)
		}
		sink.Row([][]byte{field})
	}
	sink.Flush()
	return c
}

func distributionOf(t *testing.T, c *counter, fraction float64) *histogram.Distribution {
	t.Helper()
	// The test's texts are numbers, so each is its own rank.
	values, counts, err := c.sorted(func(values []*histogram.Value) error {
		for _, v := range values {
			if _, err := fmt.Sscanf(v.Text, "%d", &v.Int); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return c.distribution(values, counts, fraction)
}

// skewed has 20 heavy values, and one row in four on a value of its own.
func skewed(n int) []int64 {
	rng := rand.New(rand.NewPCG(1, 2))
	values := make([]int64, n)
	for i := range values {
		values[i] = rng.Int64N(20)
		if i%4 == 0 {
			values[i] = int64(100 + i)
		}
	}
	return values
}

func bruteCount(values []int64, lo, hi int64) (rows float64) {
	for _, v := range values {
		if lo <= v && v <= hi {
			rows++
		}
	}
	return rows
}

func between(lo, hi int64) histogram.Filter {
	return histogram.In(histogram.Between(histogram.Value{Int: lo}, histogram.Value{Int: hi}))
}

func wantNear(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	if math.Abs(got-want) > share*want {
		t.Errorf("%s: got %.1f, want %.1f within %g%%", what, got, want, 100*share)
	}
}

func TestTallyIsExactWithinItsBoundAndCloseBeyond(t *testing.T) {
	const rows = 200_000
	values := skewed(rows)
	for _, kind := range []histogram.Kind{histogram.Integer, histogram.Text} {
		for maxValues, tolerance := range map[int]float64{rows: 0, 4000: 0.06} {
			whole := countAll(kind, maxValues, values)
			merged := countAll(kind, maxValues, nil)
			merged.merge(countAll(kind, maxValues, values[:rows/3]))
			merged.merge(countAll(kind, maxValues, values[rows/3:]))
			for name, c := range map[string]*counter{"whole": whole, "merged": merged} {
				name = fmt.Sprint(name, " ", kind, " ", maxValues)
				if c.tally.used > maxValues {
					t.Errorf("%s: holds %d values", name, c.tally.used)
				}
				d := distributionOf(t, c, 1)
				wantNear(t, name+" rows", d.Rows(), rows, 1e-9)
				wantNear(t, name+" distinct", d.Distinct(0, len(d.Values)), rows/4+20, tolerance/3)
				wantNear(t, name+" heavy value", d.Count(between(7, 7)), bruteCount(values, 7, 7), tolerance/3)
				wantNear(t, name+" range", d.Count(between(50_000, 150_000)), bruteCount(values, 50_000, 150_000), tolerance)
				wantNear(t, name+" rare value", d.Frequency(len(d.Values)/2), 1, tolerance)
			}
		}
	}
}

func TestSketchKeepsTheExtremes(t *testing.T) {
	d := distributionOf(t, countAll(histogram.Integer, 100, append([]int64{-5, math.MaxInt64}, skewed(50_000)...)), 1)
	if lo, hi := d.Values[0].Int, d.Values[len(d.Values)-1].Int; lo != -5 || hi != math.MaxInt64 {
		t.Errorf("the values run from %d to %d", lo, hi)
	}
}

func TestRowSampleEstimatesDistinctValues(t *testing.T) {
	const rows, fraction = 400_000, 0.05
	clustered := make([]int64, rows)
	for i := range clustered {
		clustered[i] = int64(i / 8)
	}
	for name, test := range map[string]struct {
		values             []int64
		distinct, rareRows float64
	}{"skewed": {skewed(rows), rows/4 + 20, 1}, "eight of each": {clustered, rows / 8, 8}} {
		rng := rand.New(rand.NewPCG(3, 4))
		var sample []int64
		for _, v := range test.values {
			if rng.Float64() < fraction {
				sample = append(sample, v)
			}
		}
		d := distributionOf(t, countAll(histogram.Integer, rows, sample), fraction)
		wantNear(t, name+" distinct", d.Distinct(0, len(d.Values)), test.distinct, 0.05)
		wantNear(t, name+" unseen value", d.Unseen, test.rareRows, 0.1)
	}
}

func TestHyperLogLogAtEveryScale(t *testing.T) {
	var h hyperLogLog
	n := uint64(0)
	for _, size := range []uint64{0, 10, 1000, 100_000, 250_000, 2_000_000} {
		for ; n < size; n++ {
			h.add(n * 60)
		}
		wantNear(t, fmt.Sprint(size, " keys"), h.count(), float64(size), 0.015)
	}
}

func TestRowsAreCountedWithoutAllocating(t *testing.T) {
	number, text := &counter{tally: newTally(false, 1<<20, 1000, 1)}, &counter{kind: histogram.Text, tally: newTally(true, 1<<20, 1000, 1)}
	sink := newRowSink([]*counter{number, text}, nil)
	row := [][]byte{{0, 0, 0, 7}, []byte("seven")}
	if n := testing.AllocsPerRun(3, func() {
		for range 50_000 {
			sink.Row(row)
		}
	}); n > 0 {
		t.Errorf("%v allocations for 50,000 rows", n)
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]Size{
		"auto": {}, "FULL": {Fraction: 1}, "2.5%": {Fraction: 0.025}, "30000": {Rows: 30000},
		"epsilon=0.1,delta=0.36787944117144233": {Rows: 400}, "eps=0.01": {Rows: 74574},
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%s: got %+v, %v; want %+v", text, got, err, want)
		}
	}
	for _, text := range []string{"0", "0%", "101%", "nan%", "-5", "0.5", "delta=0.1", "epsilon=2", "half"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%s was read as %+v", text, got)
		}
	}
}
