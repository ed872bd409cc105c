package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func init() {
	suites["builder-speed"] = benchBuilderSpeed
	suites["merging-scale"] = benchMergingScale
}

// cutByTextbook is the O(n²k) program as the papers print it, without pruning.
func cutByTextbook(ctx context.Context, values []float64, buckets int) (partition.Ends, error) {
	n := len(values)
	sum := make([]float64, n+1)
	squares := make([]float64, n+1)
	best := make([]float64, n+1)
	for i, v := range values {
		sum[i+1], squares[i+1] = sum[i]+v, squares[i]+v*v
		best[i+1] = squares[i+1] - sum[i+1]*sum[i+1]/float64(i+1)
	}
	starts := [][]int{make([]int, n+1)}
	for k := 1; k < buckets && ctx.Err() == nil; k++ {
		next, start := make([]float64, n+1), make([]int, n+1)
		for to := 1; to <= n; to++ {
			next[to], start[to] = textbookLast(best[:to], sum[:to+1], squares[:to+1])
		}
		best, starts = next, append(starts, start)
	}
	var ends partition.Ends
	for k, to := len(starts)-1, n; to > 0; k, to = k-1, starts[k][to] {
		ends = append(ends, to)
	}
	slices.Reverse(ends)
	return ends, ctx.Err()
}

func textbookLast(best, sum, squares []float64) (least float64, start int) {
	to := len(best)
	least = math.Inf(1)
	allSum := sum[to]
	allSquares := squares[to]
	for from, head := range best {
		s := allSum - sum[from]
		if e := head + allSquares - squares[from] - s*s/float64(to-from); e < least {
			least, start = e, from
		}
	}
	return least, start
}

func benchBuilderSpeed(ctx context.Context, out io.Writer) error {
	departures, err := departureSeries()
	if err != nil {
		return err
	}
	textbook, err := departures.measure(ctx, cutByTextbook, 0)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "The textbook program takes %s, whatever the values.\n", shortDuration(textbook.took))
	printHeader(out, "Series", "Method", "Buckets", "Time", "Faster than the textbook", "Squared error above the least")
	zipf := synthetic.Arrange(synthetic.Zipf(paperPoints, 1, zipfRows), synthetic.Shuffled, 1)
	for _, s := range []namedSeries{departures, {"random walk", synthetic.Walk(paperPoints, 1), paperBuckets}, {"Zipf, shuffled", zipf, paperBuckets}} {
		var optimum cutOutcome
		for _, m := range []struct {
			name string
			cut  cutter
		}{
			{"vopt", cutExactly}, {"ahist-l, ε = 0.1", cutApproximately(paperEpsilon)},
			{"merge, k = 50", cutByMerging(merging.Merge, 1)}, {"merge, k = 25", cutByMerging(merging.Merge, 2)},
		} {
			o, err := s.measure(ctx, m.cut, time.Second)
			if err != nil {
				return err
			}
			if optimum.pieces == 0 {
				optimum = o
			}
			printRow(out, s.name, m.name, fmt.Sprint(o.pieces), shortDuration(o.took), fmt.Sprintf("%.0f×", float64(textbook.took)/float64(o.took)), o.excessOver(optimum))
		}
		const rounding = 1e-9
		if s.name == departures.name && math.Abs(optimum.sse/textbook.sse-1) > rounding {
			return fmt.Errorf("vopt found the error %v, and the textbook program %v", optimum.sse, textbook.sse)
		}
	}
	return nil
}

// coldMerge returns the time and the bytes allocated of one run on memory fresh
// from the system, as a command has it. A small run would otherwise reuse pages
// that a large one must fault in.
func coldMerge(ctx context.Context, values []float64) (time.Duration, uint64, error) {
	var before, after runtime.MemStats
	debug.FreeOSMemory()
	runtime.ReadMemStats(&before)
	start := time.Now()
	_, err := cutByMerging(merging.Merge, 1)(ctx, values, paperBuckets)
	took := time.Since(start)
	runtime.ReadMemStats(&after)
	return took, after.TotalAlloc - before.TotalAlloc, err
}

func benchMergingScale(ctx context.Context, out io.Writer) error {
	const small, large, rounds = 1_000_000, 10_000_000, 7
	inputs := [][]float64{synthetic.Steps(small, paperBuckets, 1), synthetic.Steps(large, paperBuckets, 1)}
	took, bytes := []time.Duration{math.MaxInt64, math.MaxInt64}, make([]uint64, len(inputs))
	for range rounds {
		for i, input := range inputs {
			// Both sizes do the same work in a round, and so meet the same share of disturbances.
			runs, mean := large/len(input), time.Duration(0)
			for range runs {
				t, b, err := coldMerge(ctx, input)
				if err != nil {
					return err
				}
				mean, bytes[i] = mean+t/time.Duration(runs), b
			}
			took[i] = min(took[i], mean)
		}
	}
	printHeader(out, "Points", "Time", "Allocated")
	for i, input := range inputs {
		printRow(out, fmt.Sprint(len(input)), shortDuration(took[i]), fmt.Sprintf("%.0f MB", float64(bytes[i])/1e6))
	}
	printRow(out, "Ratio", fmt.Sprintf("%.1f×", float64(took[1])/float64(took[0])), fmt.Sprintf("%.1f×", float64(bytes[1])/float64(bytes[0])))
	return nil
}
