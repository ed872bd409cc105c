package sketch

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
)

func distance(array []float64, steps Steps, norm Norm) float64 {
	var sum float64
	for i, value := range array {
		sum += norm.power(value - steps.Sum(uint64(i), uint64(i)))
	}
	if norm == L2 {
		return math.Sqrt(sum)
	}
	return sum
}

// bestConstant is the mean or a median.
func bestConstant(values []float64, norm Norm) (c float64) {
	if norm == L1 {
		return slices.Sorted(slices.Values(values))[len(values)/2]
	}
	for _, v := range values {
		c += v / float64(len(values))
	}
	return c
}

func lossAround(values []float64, c float64, norm Norm) (sum float64) {
	for _, v := range values {
		sum += norm.power(v - c)
	}
	return sum
}

// leastLoss tries every partition.
func leastLoss(values []float64, buckets int, norm Norm) float64 {
	least := lossAround(values, bestConstant(values, norm), norm)
	for cut := 1; cut < len(values) && buckets > 1; cut++ {
		least = min(least, leastLoss(values[:cut], 1, norm)+leastLoss(values[cut:], buckets-1, norm))
	}
	return least
}

func randomArray(seed, n int) []float64 {
	rng, array := newRand(seed), make([]float64, n)
	for i := range array {
		array[i] = math.Round(rng.NormFloat64() * math.Exp(2*rng.NormFloat64()))
	}
	return array
}

func TestSmallArraysGetTheOptimalHistogram(t *testing.T) {
	for seed := range 40 {
		array, buckets := randomArray(seed, 16), 1+seed%4
		e := sketchArray(t, Options{Bits: 4}, 0, array).Decode()
		for _, norm := range []Norm{L1, L2} {
			steps, err := e.Histogram(t.Context(), buckets, norm)
			must(t, err)
			if len(steps) > buckets {
				t.Fatalf("%d steps for %d buckets", len(steps), buckets)
			}
			near(t, fmt.Sprint("the error for ", array), norm.power(distance(array, steps, norm)), leastLoss(array, buckets, norm), 1e-9)
		}
	}
}

func TestHeavyListsWhatBruteForceFinds(t *testing.T) {
	const height, share = 6, 0.0213
	for seed := range 20 {
		array := randomArray(seed, 1<<height)
		e := sketchArray(t, Options{Bits: height}, 0, array).Decode()
		for _, norm := range []Norm{L1, L2} {
			whole := lossAround(array, 0, norm)
			want, got := map[[2]uint64]bool{}, e.Heavy(share, norm)
			for width := 1; width <= len(array); width *= 2 {
				for lo := 0; lo < len(array); lo += width {
					part := array[lo : lo+width]
					if whole-lossAround(part, 0, norm)+lossAround(part, bestConstant(part, norm), norm) <= whole*norm.power(1-share) {
						want[[2]uint64{uint64(lo), uint64(lo + width - 1)}] = true
					}
				}
			}
			if len(want) == 0 || len(got) != len(want) || slices.ContainsFunc(got, func(s Step) bool { return !want[[2]uint64{s.Lo, s.Hi}] }) {
				t.Errorf("seed %d, norm %d: got %v, want %v", seed, norm, got, want)
			}
		}
	}
}

func TestWaveletKeepsTheLargestTerms(t *testing.T) {
	array := randomArray(3, 128)
	e := sketchArray(t, Options{Bits: 7}, 0, array).Decode()
	all := e.Wavelet(math.MaxInt)
	if miss := distance(array, all.Steps(), L2); miss > 1e-9 {
		t.Fatalf("all terms together miss the array by %v", miss)
	}
	rest := lossAround(array, 0, L2)
	for i, term := range all.Terms[:20] {
		if i > 0 && math.Abs(term.Coefficient) > math.Abs(all.Terms[i-1].Coefficient) {
			t.Fatalf("term %d is larger than the one before", i)
		}
		rest -= term.Coefficient * term.Coefficient
		near(t, "the squared error", L2.power(distance(array, e.Wavelet(i+1).Steps(), L2)), rest, 1e-6)
	}
}

func TestAThousandScatteredValuesComeBackExactly(t *testing.T) {
	for seed := range 5 {
		rng := newRand(seed)
		s := newSketch(t, Options{Seed: uint64(seed)})
		want := map[uint64]int64{0: 3, math.MaxUint64: 1 << 40}
		for len(want) < 1000 {
			want[rng.Uint64()>>rng.IntN(40)] = 1 + rng.Int64N(1<<rng.IntN(30))
		}
		for position, count := range want {
			must(t, s.Update(position, count))
		}
		e := s.Decode()
		if !e.Exact() || e.Distinct() != float64(len(want)) {
			t.Fatalf("exact: %v, distinct: %v", e.Exact(), e.Distinct())
		}
		for position, count := range want {
			near(t, "a count", e.Parameter(position, position, L2), float64(count), 0)
		}
	}
}

func TestHugeIntervalsComeBack(t *testing.T) {
	s := newSketch(t, Options{})
	want := Steps{{0, 12344, 0}, {12345, 1<<50 + 7, 3}, {1<<50 + 8, 1<<55 + 1, -2}, {1<<55 + 2, math.MaxUint64, 0}}
	must(t, s.UpdateRange(12345, 1<<55+1, -2))
	must(t, s.UpdateRange(12345, 1<<50+7, 5))
	got, err := s.Decode().Histogram(t.Context(), 4, L2)
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

// Plateaus under noise: the best histogram is about the plateaus themselves.
func TestHistogramsOfLargeArraysAreNearlyOptimal(t *testing.T) {
	const height, buckets = 18, 10
	for seed := range 3 {
		rng, array := newRand(seed), make([]float64, 1<<height)
		var plateaus [2]Steps
		for b, lo := 1, 0; b <= buckets; b++ {
			to := min(b*len(array)/buckets+rng.IntN(10_000), len(array))
			level := float64(5 + rng.IntN(100))
			for i := lo; i < to; i++ {
				array[i] = math.Round(level * math.Exp(rng.NormFloat64())) // The mean is 1.6 times the median.
			}
			for _, norm := range []Norm{L1, L2} {
				plateaus[norm] = append(plateaus[norm], Step{uint64(lo), uint64(to - 1), bestConstant(array[lo:to], norm)})
			}
			lo = to
		}
		e := sketchArray(t, Options{Bits: height, Seed: uint64(seed)}, 0, array).Decode()
		for _, norm := range []Norm{L1, L2} {
			steps, err := e.Histogram(t.Context(), buckets, norm)
			must(t, err)
			near(t, "the histogram's error", distance(array, steps, norm), distance(array, plateaus[norm], norm), 0.05)
			if robust, best := distance(array, e.Robust(norm), norm), distance(array, plateaus[norm], norm); robust > 1.05*best {
				t.Errorf("the robust histogram's error is %v, and that of the plateaus %v", robust, best)
			}
			near(t, "the norm", e.Norm(norm), distance(array, nil, norm), 0.03)
			widest := plateaus[norm][0]
			near(t, "a parameter", e.Parameter(widest.Lo, widest.Hi, norm), widest.Value, 0.4)
		}
		near(t, "the distinct count", e.Distinct(), float64(len(array)), 0.05)
	}
}

// The difference of two sketches with equal totals shows nothing on the upper levels.
func TestSignedArraysWhoseSumsCancel(t *testing.T) {
	const offset = 1<<63 + 1<<40
	rng, array := newRand(1), make([]float64, 1<<17)
	for range 100_000 {
		array[rng.IntN(len(array))]++
		array[rng.IntN(len(array))]--
	}
	array[1000] += 5000
	array[99_000] -= 5000
	e := sketchArray(t, Options{}, offset, array).Decode()
	near(t, "the rise", e.Parameter(offset+1000, offset+1000, L2), array[1000], 0.02)
	near(t, "the fall", e.Parameter(offset+99_000, offset+99_000, L2), array[99_000], 0.02)
	near(t, "L2", e.Norm(L2), distance(array, nil, L2), 0.05)
	near(t, "L1", e.Norm(L1), distance(array, nil, L1), 0.4)
	var points []uint64
	for _, s := range e.Heavy(0.2, L2) {
		points = append(points, s.Lo-offset, s.Hi-offset)
	}
	if !slices.Equal(points, []uint64{1000, 1000, 99_000, 99_000}) {
		t.Errorf("the heavy intervals have the ends %v", points)
	}
}

func TestOneNegativeValueAmongManyIsNotLost(t *testing.T) {
	for seed := range 10 {
		rng, array := newRand(seed), make([]float64, 2048)
		for i := range array {
			array[i] = float64(rng.IntN(9))
		}
		array[100], array[101] = 1, -1
		e := sketchArray(t, Options{Bits: 11, Seed: uint64(seed)}, 0, array).Decode()
		if miss := distance(array, e.Robust(L2), L1); !e.Exact() || miss != 0 {
			t.Errorf("seed %d: exact: %v, and off by %v", seed, e.Exact(), miss)
		}
	}
}

func TestHistogramRefusesNoBucketsAndStopsWithItsContext(t *testing.T) {
	e := sketchArray(t, Options{Bits: 7}, 0, randomArray(1, 128)).Decode()
	if _, err := e.Histogram(t.Context(), 0, L2); err == nil {
		t.Error("0 buckets were accepted")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := e.Histogram(ctx, 5, L2); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
