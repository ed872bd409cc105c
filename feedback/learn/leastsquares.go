package learn

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// normalEquations are all that least squares needs to remember of its
// observations: gram·x = moments, whatever their number.
type normalEquations struct {
	n       int
	gram    []float64 // n rows of n
	moments []float64
	// stiffness scales the ridge for each unknown.
	stiffness []float64
}

// ridge is added to the diagonal, relative to its mean. It decides between
// buckets that no observation tells apart, and is too small to matter otherwise.
const ridge = 1e-9

// stiffest keeps the ridge too small to matter even for the narrowest bucket.
const stiffest = 1000

func newNormalEquations(n int) *normalEquations {
	return &normalEquations{n, make([]float64, n*n), make([]float64, n), slices.Repeat([]float64{1}, n)}
}

func (e *normalEquations) row(i int) []float64 { return e.gram[i*e.n : (i+1)*e.n] }

func (e *normalEquations) add(shares []float64, o Observation) {
	for i, share := range shares {
		if share != 0 {
			floats.AddScaled(e.row(i), o.weight()*share, shares)
			e.moments[i] += o.weight() * share * o.Rows
		}
	}
}

func (e *normalEquations) damping() float64 {
	var trace float64
	for i := range e.n {
		trace += e.row(i)[i]
	}
	return max(ridge*trace/float64(e.n), vanished)
}

// equations sums up observations. Neighbouring buckets mostly have equal shares,
// so it adds up their differences, which are sparse, and integrates at the end.
func (m *Model) equations(observations []Observation) *normalEquations {
	e := newNormalEquations(len(m.buckets))
	// The ridge is on densities, so buckets that share rows undecidedly share them by size.
	for j, b := range m.buckets {
		for i, side := range b {
			e.stiffness[j] *= m.axes[i].whole().width() / side.width()
		}
		e.stiffness[j] = min(e.stiffness[j], stiffest)
	}
	shares := make([]float64, e.n)
	var changes []int
	for _, o := range observations {
		m.shares(o.Box, shares)
		floats.AddScaled(e.moments, o.weight()*o.Rows, shares)
		changes = changes[:0]
		var before float64
		for i, share := range shares {
			shares[i], before = share-before, share
			if shares[i] != 0 {
				changes = append(changes, i)
			}
		}
		for _, i := range changes {
			row, scaled := e.row(i), o.weight()*shares[i]
			for _, j := range changes {
				row[j] += scaled * shares[j]
			}
		}
	}
	for i := range e.n {
		floats.CumSum(e.row(i), e.row(i))
	}
	for i := 1; i < e.n; i++ {
		floats.Add(e.row(i), e.row(i-1))
	}
	return e
}

func (m *Model) fit(observations []Observation) { m.rows = m.equations(observations).solve() }

const (
	// mostPivots bounds the exchanges of block pivoting, which usually needs under ten.
	mostPivots = 60
	// polishSweeps finish the job if pivoting has not.
	polishSweeps = 200
	// blockTries is how many exchanges may fail to help before they go one at a time.
	blockTries = 3
)

// solve returns the least-squares solution without negative numbers, by block
// principal pivoting: it guesses which are zero, solves for the rest, and
// exchanges those for which the guess proves wrong.
func (e *normalEquations) solve() []float64 {
	x, zero := make([]float64, e.n), make([]bool, e.n)
	tolerance := ridge * floats.Max(e.moments)
	fewest, tries := e.n+1, blockTries
	for range mostPivots {
		if !e.solveFree(x, zero) {
			break
		}
		var wrong []int
		for i := range x {
			if x[i] < 0 || zero[i] && e.moments[i]-floats.Dot(e.row(i), x) > tolerance {
				wrong = append(wrong, i)
			}
		}
		switch {
		case len(wrong) == 0:
			return x
		case len(wrong) < fewest:
			fewest, tries = len(wrong), blockTries
		case tries > 0:
			tries--
		default:
			wrong = wrong[len(wrong)-1:]
		}
		for _, i := range wrong {
			zero[i] = !zero[i]
		}
	}
	for i := range x {
		x[i] = max(x[i], 0)
	}
	e.descend(x, polishSweeps)
	return x
}

// solveFree solves for the numbers that are not held at zero.
func (e *normalEquations) solveFree(x []float64, zero []bool) bool {
	var free []int
	for i, held := range zero {
		if !held {
			free = append(free, i)
		}
	}
	if len(free) == 0 {
		clear(x)
		return true
	}
	gram, moments := mat.NewSymDense(len(free), nil), mat.NewVecDense(len(free), nil)
	damping := e.damping()
	for a, i := range free {
		moments.SetVec(a, e.moments[i])
		for b := a; b < len(free); b++ {
			gram.SetSym(a, b, e.row(i)[free[b]])
		}
		gram.SetSym(a, a, e.row(i)[i]+damping*e.stiffness[i])
	}
	var factors mat.Cholesky
	if !factors.Factorize(gram) || factors.SolveVecTo(moments, moments) != nil {
		return false
	}
	clear(x)
	for a, i := range free {
		x[i] = moments.AtVec(a)
	}
	return true
}

// descend improves x one number at a time, keeping each at zero or above. A sweep takes O(n²).
func (e *normalEquations) descend(x []float64, sweeps int) {
	damping := e.damping()
	for range sweeps {
		for i := range x {
			slope := e.moments[i] - floats.Dot(e.row(i), x) - damping*e.stiffness[i]*x[i]
			x[i] = max(x[i]+slope/(e.row(i)[i]+damping*e.stiffness[i]), 0)
		}
	}
}
