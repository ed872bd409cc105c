package learn

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	// pursuitSample bounds the observations from which wavelets are chosen. The
	// counts are then fitted to all of them.
	pursuitSample = 4000
	// waveletsPerBucket allows for an edge taking a wavelet on each of several levels
	// to place. With one, as in the paper, the error on spiky data is nearly three times as high.
	waveletsPerBucket = 4
	// dependent is the share of a column's norm below which what is new in it is rounding error.
	dependent = 1e-6
)

// SpHist finds at most the given number of buckets, wherever the observations
// call for them. It recovers four Haar wavelets for each by orthogonal matching pursuit,
// reduces their sum to buckets, and fits the counts as [EquiHist] does, so that
// none is negative. It fails for invalid input, or when ctx ends.
func SpHist(ctx context.Context, domains []Domain, observations []Observation, buckets int) (*Model, error) {
	return SpHistWith(ctx, domains, observations, buckets, buckets*waveletsPerBucket)
}

// SpHistWith is [SpHist] with the given number of wavelets, up to [MaxBuckets]. The paper takes as many as buckets.
func SpHistWith(ctx context.Context, domains []Domain, observations []Observation, buckets, wavelets int) (*Model, error) {
	m, err := newModel(domains, observations, buckets)
	if err != nil {
		return nil, err
	}
	sum, err := m.pursue(ctx, thin(observations, pursuitSample), clamp(wavelets, 1, MaxBuckets))
	if err != nil {
		return nil, err
	}
	if len(m.axes) > 1 {
		m.buckets = m.reduceToBoxes(sum, buckets)
	} else if m.buckets, err = m.reduceToRanges(ctx, sum, buckets); err != nil {
		return nil, err
	}
	m.fit(observations)
	return m, nil
}

// thin returns about limit observations, evenly spaced by weight, each weighing as much as those it stands for.
func thin(observations []Observation, limit int) []Observation {
	if len(observations) <= limit {
		return observations
	}
	var sum float64
	for _, o := range observations {
		sum += o.weight()
	}
	step, owed := sum/float64(limit), 0.0
	var kept []Observation
	for _, o := range slices.Backward(observations) {
		owed += o.weight()
		if owed > 0 {
			o.Weight = step * math.Ceil(owed/step)
			kept, owed = append(kept, o), owed-o.Weight
		}
	}
	return kept
}

// waveletSum is a density: the sum of each wavelet times its coefficient.
type waveletSum struct {
	wavelets     []wavelet
	coefficients []float64
}

// pursue adds, one at a time, the wavelet that correlates most with what is still
// unexplained, and refits all coefficients by extending a QR factorization.
func (m *Model) pursue(ctx context.Context, observations []Observation, count int) (waveletSum, error) {
	n := len(observations)
	queries := make([][][]interval, n)
	scale := make([]float64, n)
	residual := make([]float64, n)
	for q, o := range observations {
		queries[q], scale[q] = m.locate(o.Box), math.Sqrt(o.weight())
		residual[q] = scale[q] * o.Rows
	}
	d := newDictionary(m.axes, queries)
	var sum waveletSum
	var qr factorization
	scaled, scores := make([]float64, n), make([]float64, len(d.wavelets))
	for exact := dependent * floats.Norm(residual, 2); len(sum.wavelets) < count && floats.Norm(residual, 2) > exact; {
		if err := ctx.Err(); err != nil {
			return sum, err
		}
		d.correlate(floats.MulTo(scaled, scale, residual), scores)
		for j, score := range scores {
			scores[j] = math.Abs(score)
		}
		w := d.wavelet(floats.MaxIdx(scores))
		column := make([]float64, n)
		for q := range column {
			column[q] = scale[q] * w.integral(queries[q])
		}
		if !qr.extend(column, residual) {
			break
		}
		sum.wavelets = append(sum.wavelets, w)
	}
	sum.coefficients = qr.coefficients()
	return sum, nil
}

// factorization is the QR factorization of the chosen columns, and the counts in its basis.
type factorization struct {
	q, r      [][]float64 // by column
	projected []float64
}

// extend adds a column, which it keeps, and takes what that explains out of
// residual. It reports false if the column says nothing new.
func (f *factorization) extend(column, residual []float64) bool {
	before := floats.Norm(column, 2)
	r := make([]float64, len(f.q), len(f.q)+1)
	for j, q := range f.q {
		r[j] = floats.Dot(q, column)
		floats.AddScaled(column, -r[j], q)
	}
	norm := floats.Norm(column, 2)
	if norm <= dependent*before {
		return false
	}
	floats.Scale(1/norm, column)
	along := floats.Dot(column, residual)
	floats.AddScaled(residual, -along, column)
	f.q = append(f.q, column)
	f.r = append(f.r, append(r, norm))
	f.projected = append(f.projected, along)
	return true
}

func (f *factorization) coefficients() []float64 {
	x := slices.Clone(f.projected)
	for j, r := range slices.Backward(f.r) {
		x[j] /= r[j]
		floats.AddScaled(x[:j], -x[j], r[:j])
	}
	return x
}
