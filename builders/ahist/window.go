package ahist

import (
	"cmp"
	"context"
	"fmt"

	"github.com/pghisto/pghisto/builders/partition"
)

// Window gives histograms of the latest items of a stream. Adding an item takes
// constant time on average, and it holds at most twice the window. A histogram
// takes the time of [Approximate], without a pass over the items.
type Window struct {
	items         partition.Growing
	size, buckets int
	epsilon       float64
}

// NewWindow returns a window of the given number of items over an empty cost.
func NewWindow(items partition.Growing, size, buckets int, epsilon float64) (*Window, error) {
	if err := cmp.Or(validate(buckets, epsilon), checkEmpty(items)); err != nil {
		return nil, err
	} else if size < 1 {
		return nil, fmt.Errorf("a window holds at least 1 item, not %d", size)
	}
	return &Window{items: items, size: size, buckets: buckets, epsilon: epsilon}, nil
}

// Add appends an item that stands for weight equal values, usually 1.
func (w *Window) Add(value, weight float64) error {
	if err := checkItem(value, weight); err != nil {
		return err
	}
	w.items.Append(value, weight)
	if w.items.Len()/2 >= w.size {
		boundaries := make([]int, w.size+1)
		for i := range boundaries {
			boundaries[i] = w.size + i
		}
		w.items.Retain(boundaries)
	}
	return nil
}

// Histogram returns the buckets of the items in the window, counted from its
// oldest, and their error.
func (w *Window) Histogram(ctx context.Context) ([]Bucket, float64, error) {
	view := suffix{w.items, max(w.items.Len()-w.size, 0)}
	ends, e, err := Approximate(ctx, view, w.buckets, w.epsilon)
	var buckets []Bucket
	for from, to := range ends.All() {
		buckets = append(buckets, Bucket{End: to, Fit: w.items.Fit(view.start+from, view.start+to)})
	}
	return buckets, e, err
}

// suffix is a cost without its first items.
type suffix struct {
	all   partition.Cost
	start int
}

func (s suffix) Len() int                   { return s.all.Len() - s.start }
func (s suffix) Error(from, to int) float64 { return s.all.Error(s.start+from, s.start+to) }
