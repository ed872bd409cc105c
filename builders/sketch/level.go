package sketch

import (
	"math"
	"math/bits"
	"slices"
)

// golden is 2^64 over the golden ratio: an odd constant with no pattern.
const golden = 0x9e3779b97f4a7c15

// mix is the finalizer of SplitMix64. It is part of the stored format.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// levelRows is how many counters an interval adds to. A median of five survives
// two collisions with heavy intervals; of three, false spikes were common.
const levelRows = 5

// level holds, for each dyadic interval of one length, the sum of its left half
// less that of its right: its Haar coefficient before scaling. Differences are
// small where data is smooth, and an interval update changes only two of them.
type level struct {
	cells []int64
	seed  uint64
	// direct means a cell for each interval. Otherwise cells is a count sketch.
	direct bool
}

// slots are the cells of one interval, and in the low bits of signs, their signs.
type slots struct {
	cell  [levelRows]uint32
	signs uint32
}

func (l *level) locate(node uint64) (at slots) {
	width := uint64(len(l.cells) / levelRows)
	hash := mix(node ^ l.seed)
	at.signs = uint32(hash)
	for row := range at.cell {
		hash = bits.RotateLeft64(hash, 32) * golden
		at.cell[row] = uint32(uint64(row)*width + (hash>>32)*width>>32)
	}
	return at
}

func (at *slots) add(cells []int64, amount int64) {
	for row, cell := range &at.cell {
		cells[cell] += amount * sign(uint64(at.signs>>row))
	}
}

func (at *slots) read(cells []int64, row int) int64 {
	return cells[at.cell[row]] * sign(uint64(at.signs>>row))
}

func (at *slots) median(cells []int64) int64 {
	a := at.read(cells, 0)
	b := at.read(cells, 1)
	c := at.read(cells, 2)
	d := at.read(cells, 3)
	e := at.read(cells, 4)
	// The least and the greatest of four cannot be the median of five.
	f, g := max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
	return max(min(f, g), min(max(f, g), e))
}

func (l *level) add(node uint64, difference int64) {
	if l.direct {
		l.cells[node] += difference
	} else if difference != 0 {
		at := l.locate(node)
		at.add(l.cells, difference)
	}
}

func sumOfSquares(cells []int64) (sum float64) {
	for _, c := range cells {
		sum += float64(c) * float64(c)
	}
	return sum
}

// energy estimates the sum of the squares of the level's differences.
func (l *level) energy() float64 {
	if l.direct {
		return sumOfSquares(l.cells)
	}
	var rows []float64
	for row := range slices.Chunk(l.cells, len(l.cells)/levelRows) {
		rows = append(rows, sumOfSquares(row))
	}
	slices.Sort(rows)
	return rows[levelRows/2]
}

// solve estimates the differences of the given intervals, which should include
// all whose difference is large. noise is the standard error: 0 if they are exact.
func (l *level) solve(nodes []uint64) (differences []int64, noise float64) {
	if l.direct {
		differences = make([]int64, len(nodes))
		for i, node := range nodes {
			differences[i] = l.cells[node]
		}
		return differences, 0
	}
	at := make([]slots, len(nodes))
	for i, node := range nodes {
		at[i] = l.locate(node)
	}
	if differences, ok := peel(slices.Clone(l.cells), at); ok {
		return differences, 0
	}
	return pursue(slices.Clone(l.cells), at)
}

// peel solves exactly, by reading off each interval that is alone in a cell and
// taking it out of the others. That works for up to 0.7 intervals a cell, and
// ok says that nothing was left over.
func peel(cells []int64, at []slots) (differences []int64, ok bool) {
	if len(at) >= len(cells) {
		return nil, false
	}
	// owners is the XOR of a cell's intervals, so the interval itself when it is alone.
	load, owners := make([]int, len(cells)), make([]int, len(cells))
	for i := range at {
		for _, cell := range at[i].cell {
			load[cell]++
			owners[cell] ^= i
		}
	}
	queue := make([]uint32, len(cells))
	for cell := range queue {
		queue[cell] = uint32(cell)
	}
	differences = make([]int64, len(at))
	for ; len(queue) > 0; queue = queue[1:] {
		if load[queue[0]] != 1 {
			continue
		}
		i := owners[queue[0]]
		differences[i] = at[i].read(cells, int(queue[0])/(len(cells)/levelRows))
		at[i].add(cells, -differences[i])
		for _, cell := range at[i].cell {
			load[cell]--
			owners[cell] ^= i
			queue = append(queue, cell)
		}
	}
	return differences, sumOfSquares(cells) == 0
}

const (
	// medianVariance is the variance of the median of five standard normal values.
	medianVariance = 0.287
	// certain is the standard errors that noise passes once in 16,000 intervals.
	certain = 4
	// maxRounds lets the threshold halve from the largest counter down to one.
	maxRounds = 80
)

// pursue takes the large differences out of cells, the largest first, so that
// they do not blur the small ones. It then reads the small ones from what is left.
func pursue(cells []int64, at []slots) (differences []int64, noise float64) {
	differences = make([]int64, len(at))
	threshold, taken := math.Inf(1), 0
	for range maxRounds {
		var largest float64
		before := taken
		for i := range at {
			estimate := at[i].median(cells)
			if size := math.Abs(float64(estimate)); differences[i] == 0 {
				if size < threshold {
					largest = max(largest, size)
					continue
				}
				taken++
			}
			differences[i] += estimate
			at[i].add(cells, -estimate)
		}
		// Each difference that is taken out absorbs some noise, which must still count.
		freedom := max(len(cells)-2*taken, len(cells)/levelRows)
		noise = math.Sqrt(medianVariance * sumOfSquares(cells) / float64(freedom))
		floor := max(certain*noise, 1)
		if largest < floor && taken == before {
			break
		}
		threshold = max(largest/2, floor)
	}
	for i := range at {
		differences[i] += at[i].median(cells)
	}
	return differences, noise
}
