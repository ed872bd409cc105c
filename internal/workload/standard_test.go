package workload_test

import (
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func TestAnswersEqualBruteForce(t *testing.T) {
	for _, column := range synthetic.Columns(3000, 1) {
		d := column.Distribution
		probes := append(workload.Standard(d, 200, 1), workload.Gaps(d)...)
		for _, p := range probes {
			var want float64
			for i, v := range d.Values {
				if d.Kind.Contains(p.Box[0].Ranges[0], v) {
					want += d.Counts[i]
				}
			}
			if p.Rows != want {
				t.Errorf("%s: %+v has %v rows, want %v", column.Name, p.Box, p.Rows, want)
			}
		}
		if !cmp.Equal(probes[:200], workload.Standard(d, 200, 1)) || cmp.Equal(probes[:200], workload.Standard(d, 200, 2)) {
			t.Errorf("%s: the seed does not decide the workload", column.Name)
		}
	}
}

func TestGapsFindsOnlyWideStretches(t *testing.T) {
	d := &histogram.Distribution{Values: []histogram.Value{{Int: 0}, {Int: 50}, {Int: 5000}, {Int: 5010}}, Counts: []float64{1, 1, 1, 1}}
	if gaps := workload.Gaps(d); len(gaps) != 1 || !histogram.Integer.Contains(gaps[0].Box[0].Ranges[0], histogram.Value{Int: 2500}) {
		t.Errorf("got %+v", gaps)
	}
}

func TestTheWayToAnInfinityIsAGap(t *testing.T) {
	d := &histogram.Distribution{Kind: histogram.Double}
	for i := range 200 {
		d.Values, d.Counts = append(d.Values, histogram.Value{Float: float64(i)}), append(d.Counts, 1)
	}
	if workload.HasGap(d) {
		t.Error("even steps count as a gap")
	}
	d.Values[0].Float, d.Values[199].Float = math.Inf(-1), math.NaN()
	gaps := workload.Gaps(d)
	holds := func(i int, x float64) bool {
		return d.Kind.Contains(gaps[i].Box[0].Ranges[0], histogram.Value{Float: x})
	}
	if len(gaps) != 2 || !holds(0, -1e9) || holds(0, 1) || !holds(1, 1e9) || holds(1, 198) {
		t.Errorf("got %+v", gaps)
	}
}

func TestSummary(t *testing.T) {
	probes := []workload.Probe{{Rows: 1}, {Rows: 100}, {Rows: 0}, {Rows: 400}}
	want := workload.Summary{Queries: 4, Mean: 2, Median: 1, P95: 8, P99: 8, Max: 8, Over2: 0.25}
	if got := workload.Score(probes, []float64{9, 200, 10, 50}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
