package main

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"time"

	"github.com/pghisto/pghisto/builders/ahist"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func init() { suites["ahist"] = benchAHIST }

// zipfRows is the tuple count of the AHIST paper's generated data.
const zipfRows = 1_000_000

func zipfSeries(n int, skew float64, order synthetic.Order, buckets int) namedSeries {
	return namedSeries{fmt.Sprintf("Zipf %.1f, %s", skew, order), synthetic.Arrange(synthetic.Zipf(n, skew, zipfRows), order, 1), buckets}
}

// streamThrough feeds a series to AHIST-B, or to AHIST-S if block is 0.
func streamThrough(ctx context.Context, values []float64, buckets int, epsilon float64, block int) (s *ahist.Stream, err error) {
	if block == 0 {
		s, err = ahist.NewSmall(&partition.Squared{}, buckets, ahist.Step(buckets, epsilon))
	} else {
		s, err = ahist.NewBlocked(&partition.Squared{}, buckets, epsilon, block)
	}
	for i := 0; i < len(values) && err == nil; i++ {
		err = s.Add(ctx, values[i], 1)
	}
	return s, err
}

func cutByStream(epsilon float64, block int) cutter {
	return func(ctx context.Context, values []float64, buckets int) (partition.Ends, error) {
		s, err := streamThrough(ctx, values, buckets, epsilon, block)
		if err != nil {
			return nil, err
		}
		histogram, _, err := s.Histogram(ctx)
		return ahist.Ends(histogram), err
	}
}

func benchAHIST(ctx context.Context, out io.Writer) error {
	departures, err := departureSeries()
	if err != nil {
		return err
	}
	const n, buckets = 8192, 30
	series := []namedSeries{zipfSeries(n, 0.3, synthetic.Shuffled, buckets), zipfSeries(n, 2, synthetic.Shuffled, buckets)}
	for _, order := range []synthetic.Order{synthetic.Shuffled, synthetic.Falling, synthetic.Peak, synthetic.Valley} {
		series = append(series, zipfSeries(n, 1, order, buckets))
	}
	walk := synthetic.Walk(paperPoints, 1)
	series = append(series,
		namedSeries{departures.name, departures.values[:n], buckets},
		namedSeries{"random walk", walk[:n/4], buckets}, namedSeries{"random walk", walk, buckets},
		namedSeries{"random walk", walk[:n], 10}, namedSeries{"random walk", walk[:n], 100})
	methods := []namedCutter{
		{"AHIST-L-Δ", cutApproximately(paperEpsilon)}, {"AHIST-L-Δ, ε = 0.01", cutApproximately(0.01)},
		{"AHIST-B-256", cutByStream(paperEpsilon, 256)}, {"AHIST-B-4096", cutByStream(paperEpsilon, 4096)}, {"AHIST-S", cutByStream(paperEpsilon, 0)},
	}
	fmt.Fprintln(out, "Squared error above the least, and time. ε is 0.1 unless stated.")
	printHeader(out, append([]string{"Series", "n", "B", "VOPT"}, cutterNames(methods)...)...)
	for _, s := range series {
		optimum, err := s.measure(ctx, cutExactly, 0)
		if err != nil {
			return err
		}
		cells := []string{s.name, fmt.Sprint(len(s.values)), fmt.Sprint(s.buckets), shortDuration(optimum.took)}
		for _, m := range methods {
			o, err := s.measure(ctx, m.cut, 0)
			if err != nil {
				return err
			}
			cells = append(cells, o.excessOver(optimum)+", "+shortDuration(o.took))
		}
		printRow(out, cells...)
	}
	return printStreamScaling(ctx, out)
}

func printStreamScaling(ctx context.Context, out io.Writer) error {
	const buckets, block = 10, 4096
	fmt.Fprintf(out, "\nLonger series of noisy steps, in %d buckets:\n", buckets)
	printHeader(out, "n", "AHIST-L-Δ", "AHIST-B-4096", "Its steps", "Its memory")
	for _, n := range []int{1 << 16, 1 << 19, 1 << 22} {
		s := namedSeries{values: synthetic.Steps(n, 10*buckets, 1), buckets: buckets}
		offline, err := s.measure(ctx, cutApproximately(paperEpsilon), 0)
		if err != nil {
			return err
		}
		before, start := liveHeap(), time.Now()
		stream, err := streamThrough(ctx, s.values, buckets, paperEpsilon, block)
		if err != nil {
			return err
		}
		took, held := time.Since(start), liveHeap()-before
		printRow(out, fmt.Sprint(len(s.values)), shortDuration(offline.took), shortDuration(took), fmt.Sprint(stream.Steps()), fmt.Sprintf("%.1f MB", held/1e6))
		runtime.KeepAlive(s.values)
	}
	return nil
}

// liveHeap returns the bytes still in use.
func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
