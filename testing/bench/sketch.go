package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/builders/sketch"
)

func init() { suites["sketch"] = sketchSuite }

const (
	sketchBuckets = 20
	// The papers' Zipf data has at most 65,536 values, whose exact counts would fit into the sketch.
	sketchZipfValues = 1 << 20
	sketchZipfRows   = 30e6
	// sketchDeletes is the share of a stream's updates that are deletes.
	sketchDeletes = 0.3
	// boundGroups makes the lower bound on the optimum tight to about 1%.
	boundGroups = 1500
)

// sketchInput is an array of counts whose length is a power of two.
type sketchInput struct {
	name   string
	counts []float64
}

func sketchZipf(skew float64, order string) sketchInput {
	counts := make([]float64, sketchZipfValues)
	var sum float64
	for rank := range counts {
		sum += math.Pow(float64(rank+1), -skew)
	}
	for rank := range counts {
		at, side := rank, 1-2*(rank%2)
		switch order {
		case "Normal":
			at = len(counts)/2 + side*(rank+1)/2
		case "PipeOrgan":
			at = (len(counts) + side*(rank+1)/2) % len(counts)
		}
		counts[at] = math.Round(sketchZipfRows / sum * math.Pow(float64(rank+1), -skew))
	}
	if order == "Random" {
		rand.New(rand.NewPCG(1, 0)).Shuffle(len(counts), func(i, j int) { counts[i], counts[j] = counts[j], counts[i] })
	}
	return sketchInput{fmt.Sprintf("Zipf %v, %s", skew, order), counts}
}

// sketchReal returns a real column's counts for each unit from its least value on.
func sketchReal(column columnName, unit int64) (sketchInput, error) {
	d, err := realColumn(column.table, column.column)
	if err != nil {
		return sketchInput{}, err
	}
	at := func(i int) int64 { return (d.Values[i].Int - d.Values[0].Int) / unit }
	counts := make([]float64, 1<<bits.Len64(uint64(at(len(d.Values)-1))))
	for i, count := range d.Counts {
		counts[at(i)] += count
	}
	return sketchInput{column.String(), counts}, nil
}

type sketchUpdate struct {
	position uint64
	delta    int64
}

// sketchStream returns updates in random order that leave counts. What is
// deleted follows another distribution, so forgetting a delete would show.
func sketchStream(counts []float64) (updates []sketchUpdate, distinct int) {
	rng := rand.New(rand.NewPCG(2, 0))
	for position, count := range counts {
		if count > 0 {
			updates = append(updates, sketchUpdate{uint64(position), int64(count)})
		}
	}
	distinct = len(updates)
	for range int(float64(distinct) * sketchDeletes / (1 - 2*sketchDeletes)) {
		position, rows := uint64(rng.Float64()*rng.Float64()*float64(len(counts))), updates[rng.IntN(distinct)].delta
		updates = append(updates, sketchUpdate{position, rows}, sketchUpdate{position, -rows})
	}
	rng.Shuffle(len(updates), func(i, j int) { updates[i], updates[j] = updates[j], updates[i] })
	return updates, distinct
}

// forgiving is a cost over groups of items that ignores each bucket's first
// group. The best partition of the items has its boundaries in or between
// groups, so it costs at least the best partition under this cost.
type forgiving struct {
	items  partition.Cost
	groups partition.Ends
}

func (f forgiving) Len() int { return len(f.groups) }

func (f forgiving) Error(from, to int) float64 {
	if f.groups[from]-f.groups.Start(from) > 1 {
		from++
	}
	if from == to {
		return 0
	}
	return f.items.Error(f.groups.Start(from), f.groups.Start(to))
}

// normOf turns a cost, which under L2 is a square, into a norm.
func normOf(cost float64, norm sketch.Norm) float64 {
	if norm == sketch.L2 {
		return math.Sqrt(cost)
	}
	return cost
}

// errorBounds returns a lower bound on the error of any histogram, and the error of one bucket.
func errorBounds(ctx context.Context, counts []float64, norm sketch.Norm) (least, single float64, err error) {
	var values, weights []float64
	for i, count := range counts {
		if i == 0 || count != counts[i-1] {
			values, weights = append(values, count), append(weights, 0)
		}
		weights[len(weights)-1]++
	}
	var cost partition.Cost = partition.NewSquared(values, weights)
	if norm == sketch.L1 {
		cost = partition.NewAbsolute(values, weights)
	}
	groups, err := merging.Merge(ctx, cost, merging.Within(boundGroups, boundGroups, 1))
	if err != nil {
		return 0, 0, err
	}
	_, least, err = partition.Optimal(ctx, forgiving{cost, groups}, sketchBuckets)
	return normOf(least, norm), normOf(cost.Error(0, cost.Len()), norm), err
}

func stepsError(counts []float64, steps sketch.Steps, norm sketch.Norm) float64 {
	var cost float64
	for _, step := range steps {
		for _, count := range counts[step.Lo : step.Hi+1] {
			if miss := math.Abs(count - step.Value); norm == sketch.L2 {
				cost += miss * miss
			} else {
				cost += miss
			}
		}
	}
	return normOf(cost, norm)
}

// bestWaveletError returns the L2 error of the largest terms of the exact transform.
func bestWaveletError(counts []float64, terms int) float64 {
	var squares []float64
	for sums := slices.Clone(counts); ; sums = sums[:len(sums)/2] {
		width := float64(len(counts) / len(sums))
		if len(sums) == 1 {
			squares = append(squares, sums[0]*sums[0]/width)
			break
		}
		for i := range len(sums) / 2 {
			difference := sums[2*i] - sums[2*i+1]
			squares, sums[i] = append(squares, difference*difference/(2*width)), sums[2*i]+sums[2*i+1]
		}
	}
	slices.Sort(squares)
	var rest float64
	for _, square := range squares[:len(squares)-terms] {
		rest += square
	}
	return math.Sqrt(rest)
}

func measureSketch(ctx context.Context, out io.Writer, input sketchInput) error {
	s, err := sketch.New(sketch.Options{Bits: bits.Len(uint(len(input.counts) - 1))})
	if err != nil {
		return err
	}
	updates, distinct := sketchStream(input.counts)
	start := time.Now()
	for _, u := range updates {
		if err := s.Update(u.position, u.delta); err != nil {
			return err
		}
	}
	rate := float64(len(updates)) / time.Since(start).Seconds()
	start = time.Now()
	estimate := s.Decode()
	decoding := time.Since(start)

	// Exact counts are an array of 8 bytes a position, or a list of 16 bytes a value.
	cells := []string{input.name, fmt.Sprintf("%.1f", float64(min(8*len(input.counts), 16*distinct))/1e6), fmt.Sprintf("%.2f", float64(s.Bytes())/1e6)}
	var times []string
	for _, norm := range []sketch.Norm{sketch.L2, sketch.L1} {
		start = time.Now()
		steps, err := estimate.Histogram(ctx, sketchBuckets, norm)
		if err != nil {
			return err
		}
		times = append(times, fmt.Sprint((decoding + time.Since(start)).Milliseconds()))
		least, single, err := errorBounds(ctx, input.counts, norm)
		if err != nil {
			return err
		}
		cells = append(cells, fmt.Sprintf("**%.3f** (%.2f)", stepsError(input.counts, steps, norm)/least, single/least))
	}
	wavelet := stepsError(input.counts, estimate.Wavelet(sketchBuckets).Steps(), sketch.L2) / bestWaveletError(input.counts, sketchBuckets)
	printRow(out, slices.Concat(cells, []string{fmt.Sprintf("%.3f", wavelet), fmt.Sprintf("%.2f", rate/1e6)}, times)...)
	return nil
}

func sketchSuite(ctx context.Context, out io.Writer) error {
	departed, err := sketchReal(columnName{"flights", "departed"}, time.Minute.Microseconds())
	if err != nil {
		return err
	}
	views, err := sketchReal(columnName{"posts", "viewcount"}, 1)
	if err != nil {
		return err
	}
	printHeader(out, "Input", "Exact counts, MB", "Sketch, MB", "ℓ2 (one bucket)", "ℓ1 (one bucket)", "Wavelet", "Updates, M/s", "ℓ2, ms", "ℓ1, ms")
	for _, input := range []sketchInput{
		sketchZipf(1, "NoPerm"), sketchZipf(1, "Normal"), sketchZipf(1, "PipeOrgan"), sketchZipf(1, "Random"),
		sketchZipf(0.3, "Normal"), sketchZipf(0.3, "Random"), sketchZipf(2, "Normal"), departed, views,
	} {
		if err := measureSketch(ctx, out, input); err != nil {
			return err
		}
	}
	return nil
}
