package learn

import (
	"slices"
	"testing"

	"github.com/pghisto/pghisto/histogram"
)

func TestModelSurvivesItsHistogram(t *testing.T) {
	// The second domain has more values than an axis has units.
	for _, side := range []int{1000, 1 << 40} {
		domain := Domain{Values: []histogram.Value{whole(0), whole(side - 1)}}
		for columns := 1; columns <= 2; columns++ {
			low := slices.Repeat([]histogram.Filter{atMost(side/2 - 1)}, columns)
			all := slices.Repeat([]histogram.Filter{histogram.All()}, columns)
			m, err := EquiHist(slices.Repeat([]Domain{domain}, columns), []Observation{saw(900, low...), saw(900, all...)}, 16)
			if err != nil {
				t.Fatal(err)
			}
			read := throughHistogram(t, m.KeepingEmpty())
			if len(read.buckets) != 16 {
				t.Fatalf("%d of 16 buckets came back", len(read.buckets))
			}
			online, err := read.Online(read.Anchors(), 0)
			if err != nil {
				t.Fatal(err)
			}
			high := saw(400, slices.Repeat([]histogram.Filter{atLeast(side / 2)}, columns)...)
			if err := online.Observe(high); err != nil {
				t.Fatal(err)
			}
			within(t, 1.01, "the buckets that were empty", online.Model().Count(high.Box), 400)
			within(t, 1.01, "the others", online.Model().Count(low), 900)
		}
	}
}

func throughHistogram(t *testing.T, m *Model) (read *Model) {
	t.Helper()
	h, err := m.Histogram()
	if err == nil {
		read, err = ModelOf(h)
	} else if joint, _ := m.Joint(); joint != nil {
		read, err = ModelOfJoint(joint)
	}
	if err != nil {
		t.Fatal(err)
	}
	return read
}
