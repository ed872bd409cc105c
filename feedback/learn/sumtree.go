package learn

// sumTree adds up and multiplies runs of numbers in logarithmic time.
type sumTree struct {
	leaves int
	// nodes[1] is the root, and the children of node i are 2i and 2i+1.
	nodes []sumNode
}

// sumNode's factor is already in its sum, and still owed to its children.
type sumNode struct{ sum, factor float64 }

// vanished is a mass that counts as none. Scaling it back up could overflow.
const vanished = 1e-150

func newSumTree(values []float64) *sumTree {
	t := &sumTree{leaves: 1}
	for t.leaves < len(values) {
		t.leaves *= 2
	}
	t.nodes = make([]sumNode, 2*t.leaves)
	for i, v := range values {
		t.nodes[t.leaves+i].sum = v
	}
	for i := t.leaves - 1; i > 0; i-- {
		t.nodes[i] = sumNode{t.nodes[2*i].sum + t.nodes[2*i+1].sum, 1}
	}
	return t
}

func (n *sumNode) multiply(factor float64) {
	n.sum *= factor
	if n.sum < vanished {
		*n = sumNode{}
		return
	}
	n.factor *= factor
}

func (t *sumTree) push(i int) {
	if factor := t.nodes[i].factor; factor != 1 {
		t.nodes[2*i].multiply(factor)
		t.nodes[2*i+1].multiply(factor)
		t.nodes[i].factor = 1
	}
}

func (t *sumTree) sum(r run) float64 {
	// Climbing from both ends, each side picks up the factors that it is owed.
	var left, right float64
	lo, hi := t.leaves+r.from, t.leaves+r.to-1
	if lo == hi {
		left = t.nodes[lo].sum
	} else {
		left, right = t.nodes[lo].sum, t.nodes[hi].sum
	}
	for lo > 1 {
		if lo/2 != hi/2 {
			if lo%2 == 0 {
				left += t.nodes[lo+1].sum
			}
			if hi%2 == 1 {
				right += t.nodes[hi-1].sum
			}
		}
		lo, hi = lo/2, hi/2
		left, right = left*t.nodes[lo].factor, right*t.nodes[hi].factor
	}
	return left + right
}

func (t *sumTree) scale(r run, factor float64) { t.scaleUnder(1, run{0, t.leaves}, r, factor) }

func (t *sumTree) scaleUnder(i int, under, r run, factor float64) {
	if r.from <= under.from && under.to <= r.to {
		t.nodes[i].multiply(factor)
		return
	}
	t.push(i)
	middle := (under.from + under.to) / 2
	if r.from < middle {
		t.scaleUnder(2*i, run{under.from, middle}, r, factor)
	}
	if r.to > middle {
		t.scaleUnder(2*i+1, run{middle, under.to}, r, factor)
	}
	t.nodes[i].sum = t.nodes[2*i].sum + t.nodes[2*i+1].sum
}

// values returns the first n numbers.
func (t *sumTree) values(n int) []float64 {
	for i := 1; i < t.leaves; i++ {
		t.push(i)
	}
	values := make([]float64, n)
	for i := range values {
		values[i] = t.nodes[t.leaves+i].sum
	}
	return values
}
