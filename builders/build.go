package builders

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Result is a histogram and how it came about.
type Result struct {
	Histogram *histogram.Histogram
	// Method is the name of the method that ran.
	Method string
	// SSE is the same measure for every method: see [SSE].
	SSE float64
	// Notes say what a user should know about this result, a sentence each.
	Notes []string
}

// Build summarizes d, which it does not change. NaN and infinities become heavy
// values under every method, and count towards [Options.Buckets]. A method that
// would take too long fails at once with a [*TooSlowError].
func Build(ctx context.Context, d *histogram.Distribution, o Options) (Result, error) {
	if err := cmp.Or(o.Validate(), ctx.Err()); err != nil {
		return Result{}, err
	}
	if d == nil || len(d.Counts) != len(d.Values) || d.Spread != nil && len(d.Spread) != len(d.Values) {
		return Result{}, errors.New("a distribution needs one count, and one spread if it has any, for each value")
	}
	m, err := findMethod(o.Method)
	if err != nil {
		return Result{}, err
	}
	finite, below, above := splitFinite(d)
	special, size := len(below)+len(above), cmp.Or(o.Buckets, defaultBuckets)
	if needed := special + min(len(finite.Values), 1); size < needed {
		return Result{}, fmt.Errorf("NaN and the infinities each take a bucket, so this column needs --buckets %d or more", needed)
	}
	j := &job{Options: o, column: finite, size: size - special}
	j.Method = m.Name
	h := &histogram.Histogram{}
	if len(finite.Values) > 0 {
		if h, err = m.build(ctx, j); cmp.Or(err, ctx.Err()) != nil {
			return Result{}, cmp.Or(err, ctx.Err())
		}
	}
	h.Kind = d.Kind
	h.Nulls = d.Nulls
	h.Unseen = d.Unseen
	if special > 0 {
		h.Heavy = slices.Concat(below, h.Heavy, above)
	}
	if err := h.Validate(); err != nil {
		return Result{}, fmt.Errorf("method %s cannot summarize this column: %w", m.Name, err)
	}
	return Result{Histogram: h, Method: m.Name, SSE: SSE(d, h), Notes: j.notes}, nil
}

// job is one run of a method.
type job struct {
	Options
	// column has the finite values, at least one.
	column *histogram.Distribution
	// size is the number of buckets that are left for them.
	size  int
	notes []string
}

func (j *job) notef(format string, args ...any) {
	j.notes = append(j.notes, fmt.Sprintf(format, args...))
}

// splitFinite takes NaN and the infinities off both ends of d.
func splitFinite(d *histogram.Distribution) (finite *histogram.Distribution, below, above []histogram.Point) {
	from, to := 0, len(d.Values)
	for ; from < to && !d.Kind.Finite(d.Values[from]); from++ {
		below = append(below, histogram.Point{Value: d.Values[from], Rows: d.Counts[from]})
	}
	for ; from < to && !d.Kind.Finite(d.Values[to-1]); to-- {
		above = slices.Insert(above, 0, histogram.Point{Value: d.Values[to-1], Rows: d.Counts[to-1]})
	}
	return slice(d, from, to), below, above
}

// slice returns entries [from, to) of d, without copying them.
func slice(d *histogram.Distribution, from, to int) *histogram.Distribution {
	part := &histogram.Distribution{Kind: d.Kind, Values: d.Values[from:to], Counts: d.Counts[from:to]}
	if d.Spread != nil {
		part.Spread = d.Spread[from:to]
	}
	return part
}
