package main

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/pghisto/pghisto/builders/ahist"
	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
)

// The size of the largest experiment in both the merging and the AHIST paper.
const (
	paperPoints  = 16_384
	paperBuckets = 50
	paperEpsilon = 0.1
)

// namedSeries is an input of the papers' experiments.
type namedSeries struct {
	name    string
	values  []float64
	buckets int
}

// departureSeries returns a real series: the flights that left in each of the first quarter-hours.
func departureSeries() (namedSeries, error) {
	d, err := realColumn("flights", "departed")
	if err != nil {
		return namedSeries{}, err
	}
	const quarterHour = 15 * 60 * 1_000_000
	values := make([]float64, paperPoints)
	for i, v := range d.Values {
		if slot := (v.Int - d.Values[0].Int) / quarterHour; slot < paperPoints {
			values[slot] += d.Counts[i]
		}
	}
	return namedSeries{"departures (real)", values, paperBuckets}, nil
}

// cutter partitions a series. It starts from the values, so that its time includes the running totals.
type cutter func(ctx context.Context, values []float64, buckets int) (partition.Ends, error)

func cutExactly(ctx context.Context, values []float64, buckets int) (partition.Ends, error) {
	ends, _, err := partition.Optimal(ctx, partition.NewSquared(values, nil), buckets)
	return ends, err
}

func cutDual(ctx context.Context, values []float64, buckets int) (partition.Ends, error) {
	return merging.Dual(ctx, partition.NewSquared(values, nil), buckets)
}

// cutByMerging has the paper's settings. It gives 2k + 1 pieces for k = buckets/divisor.
func cutByMerging(merge func(context.Context, partition.Cost, merging.Params) (partition.Ends, error), divisor int) cutter {
	return func(ctx context.Context, values []float64, buckets int) (partition.Ends, error) {
		return merge(ctx, partition.NewSquared(values, nil), merging.Params{K: buckets / divisor, Delta: 1000, Gamma: 1})
	}
}

func cutApproximately(epsilon float64) cutter {
	return func(ctx context.Context, values []float64, buckets int) (partition.Ends, error) {
		ends, _, err := ahist.Approximate(ctx, partition.NewSquared(values, nil), buckets, epsilon)
		return ends, err
	}
}

// cutOutcome is the best of some runs of a cutter.
type cutOutcome struct {
	pieces int
	sse    float64
	took   time.Duration
}

func (o cutOutcome) excessOver(optimum cutOutcome) string {
	return fmt.Sprintf("%+.2f%%", 100*(o.sse/optimum.sse-1))
}

// measure repeats a run for up to the given time, and keeps the fastest.
func (s namedSeries) measure(ctx context.Context, cut cutter, repeatFor time.Duration) (cutOutcome, error) {
	runtime.GC()
	best := cutOutcome{took: math.MaxInt64}
	for began := time.Now(); ; {
		start := time.Now()
		ends, err := cut(ctx, s.values, s.buckets)
		best.took = min(best.took, time.Since(start))
		if err != nil || time.Since(began) >= repeatFor {
			best.pieces, best.sse = len(ends), ends.Total(partition.NewSquared(s.values, nil))
			return best, err
		}
	}
}

// briefly is long enough for the fastest of many short runs to be undisturbed.
const briefly = 200 * time.Millisecond
