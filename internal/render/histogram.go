package render

import (
	"cmp"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

const (
	barCells = 40
	// longestLabel keeps a line within a terminal, and still fits a timestamp or a uuid.
	longestLabel = 36
)

// Bar draws a share of 1 in eighths of a cell. Anything above 0 shows.
func Bar(share float64) string {
	eighths := int(math.Ceil(share * barCells * 8))
	return strings.Repeat("█", eighths/8) + []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}

// Label returns a value's text, cut to a readable length.
func Label(kind histogram.Kind, v histogram.Value) string {
	text := []rune(kind.Format(v))
	switch {
	case len(text) == 0:
		return "''"
	case len(text) > longestLabel:
		return string(text[:longestLabel-1]) + "…"
	}
	return string(text)
}

// Pieces returns h's buckets and heavy values as buckets, ordered by their start.
func Pieces(h *histogram.Histogram) []histogram.Bucket {
	pieces := slices.Clone(h.Buckets)
	for _, p := range h.Heavy {
		pieces = append(pieces, histogram.Bucket{Lo: p.Value, Hi: p.Value, Rows: p.Rows, Distinct: 1})
	}
	slices.SortStableFunc(pieces, func(a, b histogram.Bucket) int { return h.Kind.Compare(a.Lo, b.Lo) })
	return pieces
}

// Histogram draws h in about that many lines: one for each bucket if they fit,
// and otherwise one for each stretch of values.
func Histogram(w io.Writer, h *histogram.Histogram, lines int) {
	pieces := Pieces(h)
	if len(pieces) > lines {
		pieces = stretches(h, pieces, lines)
	}
	tallest := max(h.Nulls, h.Wide)
	for _, b := range pieces {
		tallest = max(tallest, b.Rows)
	}
	t := NewTable("from", "to", ">rows", ">distinct", "")
	for _, b := range pieces {
		to := Label(h.Kind, b.Hi)
		if h.Kind.Compare(b.Lo, b.Hi) == 0 {
			to = ""
		}
		t.Add(Label(h.Kind, b.Lo), to, Count(b.Rows), Count(b.Distinct), Bar(b.Rows/cmp.Or(tallest, 1)))
	}
	if h.Wide > 0 {
		t.Add("(too wide)", "", Count(h.Wide), "", Bar(h.Wide/tallest))
	}
	if h.Nulls > 0 {
		t.Add("(NULL)", "", Count(h.Nulls), "", Bar(h.Nulls/tallest))
	}
	t.Write(w)
}

// tailShare of the rows at each end go on a line of their own, so that outliers do not squash the picture.
const tailShare = 0.005

// stretches sums pieces over stretches of equal width, or of equally many pieces if values have no distances.
func stretches(h *histogram.Histogram, pieces []histogram.Bucket, lines int) []histogram.Bucket {
	k := h.Kind
	var cuts []histogram.Value
	lo, hi := body(k, pieces)
	for i := range max(lines-1, 1) {
		if k.Measured() {
			cuts = append(cuts, k.Interpolate(lo, hi, float64(i)/float64(max(lines-2, 1))))
		} else {
			cuts = append(cuts, pieces[(i+1)*len(pieces)/max(lines, 2)].Lo)
		}
	}
	var sums []histogram.Bucket
	var r histogram.Range
	for i := range len(cuts) + 1 {
		if r.Hi = (histogram.End{}); i < len(cuts) {
			r.Hi = histogram.End{Value: cuts[i], Edge: histogram.Exclusive}
		}
		if sum := sumWithin(k, pieces, r); sum.Rows > 0 {
			sums = append(sums, sum)
		}
		r.Lo = histogram.End{Value: r.Hi.Value, Edge: histogram.Inclusive}
	}
	return sums
}

// body returns the finite values between which all but the tails lie.
func body(k histogram.Kind, pieces []histogram.Bucket) (lo, hi histogram.Value) {
	var total, passed float64
	pieces = slices.DeleteFunc(slices.Clone(pieces), func(b histogram.Bucket) bool { return !k.Finite(b.Lo) })
	for _, b := range pieces {
		total += b.Rows
	}
	for _, b := range pieces {
		if passed <= tailShare*total {
			lo, hi = b.Lo, b.Hi
		}
		if passed < (1-tailShare)*total && k.Compare(b.Hi, hi) > 0 {
			hi = b.Hi
		}
		passed += b.Rows
	}
	return lo, hi
}

func sumWithin(k histogram.Kind, pieces []histogram.Bucket, r histogram.Range) (sum histogram.Bucket) {
	for _, b := range pieces {
		share := k.Share(b, r)
		if share == 0 {
			continue
		}
		if !k.Contains(r, b.Lo) {
			b.Lo = r.Lo.Value
		}
		if !k.Contains(r, b.Hi) {
			b.Hi = r.Hi.Value
		}
		if sum.Rows == 0 {
			sum.Lo, sum.Hi = b.Lo, b.Hi
		} else if k.Compare(b.Hi, sum.Hi) > 0 {
			sum.Hi = b.Hi
		}
		sum.Rows, sum.Distinct = sum.Rows+share*b.Rows, sum.Distinct+share*b.Distinct
	}
	return sum
}
