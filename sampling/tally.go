package sampling

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
)

// tally counts the values of one column in bounded memory. It is exact until it
// is full. Then it becomes a sketch: a value of weight w below the threshold
// stays with probability w/threshold and takes the threshold as its weight.
// Sums over any range stay unbiased, a frequent value is off by about one
// threshold at most, and tallies still add up, so partitions merge.
//
// A key is the value itself where that fits in 64 bits, and else a hash of it.
// Two of a million values share a hash once in 30 million runs.
type tally struct {
	slots []slot // open addressing; a power of two long
	used  int
	// starts has each slot's offset in arena, if keys are hashes. A value there follows its 16-bit length.
	starts []uint32
	arena  []byte

	room

	// These are set once it is a sketch.
	threshold float64
	guessed   []float32 // the part of each slot's weight that stands for dropped rows
	distinct  *hyperLogLog
	lo, hi    int64 // the extreme keys, which decide whether a sentinel is known
	rng       *rand.Rand

	totals
}

type slot struct {
	key    uint64
	weight float64 // 0 in an empty slot
}

// totals are counts of rows read, exact even in a sketch.
type totals struct {
	kept, nulls, wide float64
	bytes             float64 // of the kept values
	// arrays are the rows that hold one. Then kept and wide count their elements.
	arrays float64
}

func (t *totals) addTotals(other totals) {
	t.kept += other.kept
	t.nulls += other.nulls
	t.wide += other.wide
	t.bytes += other.bytes
	t.arrays += other.arrays
}

const (
	firstSlots = 64
	// maxLoad keeps linear probing short.
	maxLoad = 0.7
	// thinTo is how full a tally is after thinning: thinning again soon would be wasted work.
	thinTo = 0.7
)

// newTally returns a tally of at most maxValues values in about that many bytes.
func newTally(hashed bool, bytes int64, maxValues int, seed uint64) *tally {
	t := &tally{slots: make([]slot, firstSlots), lo: math.MaxInt64, hi: math.MinInt64, rng: rand.New(rand.NewPCG(seed, 1))}
	t.room = newRoom(hashed, bytes, maxValues)
	if hashed {
		t.starts = make([]uint32, firstSlots)
	}
	return t
}

// find returns the slot that holds key, or the empty one where it belongs.
func (t *tally) find(key uint64) int {
	mask := len(t.slots) - 1
	i := int(mix(key)) & mask
	for t.slots[i].key != key && t.slots[i].weight != 0 {
		i = (i + 1) & mask
	}
	return i
}

// addKeys counts one row for each key, which are values and not hashes.
func (t *tally) addKeys(keys []uint64) {
	for _, key := range keys {
		if s := &t.slots[t.find(key)]; s.weight != 0 {
			s.weight++
		} else {
			t.add(key, nil, 1, 0)
		}
	}
}

// add counts weight rows of a value, of which guessed were not really seen with it.
func (t *tally) add(key uint64, value []byte, weight, guessed float64) {
	i := t.find(key)
	if t.slots[i].weight != 0 {
		t.slots[i].weight += weight
		if guessed > 0 {
			t.guessed[i] += float32(guessed)
		}
		return
	}
	switch {
	case t.used >= t.maxUsed() && !t.widenSlots(), len(t.arena)+len(value) > t.maxArena && !t.widenArena():
		t.thin()
		i = t.find(key)
	case float64(t.used) >= maxLoad*float64(len(t.slots)):
		t.rebuild(2 * len(t.slots))
		i = t.find(key)
	}
	t.admit(i, key, value, weight, guessed)
}

// admit puts a new value in the empty slot i, or drops it if the threshold says so.
func (t *tally) admit(i int, key uint64, value []byte, weight, guessed float64) {
	if t.distinct != nil {
		t.notice(key)
		if weight < t.threshold {
			if t.rng.Float64()*t.threshold >= weight {
				return
			}
			weight, guessed = t.threshold, guessed+t.threshold-weight
		}
		t.guessed[i] = float32(guessed)
	}
	t.slots[i] = slot{key, weight}
	t.used++
	if t.starts != nil {
		t.starts[i] = uint32(len(t.arena))
		t.arena = append(binary.LittleEndian.AppendUint16(t.arena, uint16(len(value))), value...)
	}
}

func (t *tally) notice(key uint64) {
	t.distinct.add(key)
	t.lo, t.hi = min(t.lo, int64(key)), max(t.hi, int64(key))
}

// each visits the values held. value is nil unless keys are hashes.
func (t *tally) each(visit func(key uint64, value []byte, weight, guessed float64)) {
	for i, s := range t.slots {
		if s.weight == 0 {
			continue
		}
		var value []byte
		var guessed float64
		if t.starts != nil {
			stored := t.arena[t.starts[i]:]
			value = stored[2 : 2+int(binary.LittleEndian.Uint16(stored))]
		}
		if t.guessed != nil {
			guessed = float64(t.guessed[i])
		}
		visit(s.key, value, s.weight, guessed)
	}
}

// rebuild moves the values to a new table, under the present threshold.
func (t *tally) rebuild(slots int) {
	old := *t
	t.slots, t.used = make([]slot, slots), 0
	if t.starts != nil {
		t.starts, t.arena = make([]uint32, slots), make([]byte, 0, len(old.arena))
	}
	if t.guessed != nil {
		t.guessed = make([]float32, slots)
	}
	old.each(func(key uint64, value []byte, weight, guessed float64) {
		t.admit(t.find(key), key, value, weight, guessed)
	})
}

func (t *tally) becomeSketch() {
	if t.distinct == nil {
		t.distinct = new(hyperLogLog)
		t.guessed = make([]float32, len(t.slots))
		t.threshold = 1
		t.each(func(key uint64, _ []byte, _, _ float64) { t.notice(key) })
	}
}

// thin raises the threshold until the values expected to stay leave room.
func (t *tally) thin() {
	t.becomeSketch()
	for values, bytes := math.Inf(1), 0.0; values > thinTo*float64(t.maxUsed()) || bytes > thinTo*float64(t.maxArena); {
		const step = 1.5
		t.threshold *= step
		values, bytes = 0, 0
		t.each(func(_ uint64, value []byte, weight, _ float64) {
			stays := min(weight/t.threshold, 1)
			values, bytes = values+stays, bytes+stays*float64(len(value))
		})
	}
	t.rebuild(len(t.slots))
}

// merge adds the rows that other has counted.
func (t *tally) merge(other *tally) {
	if other.distinct != nil {
		t.becomeSketch()
		t.distinct.merge(other.distinct)
		t.lo, t.hi = min(t.lo, other.lo), max(t.hi, other.hi)
	}
	// Values that arrive in the order of their hashes would pile up in a smaller table.
	for roomy := true; roomy && t.maxSlots < len(other.slots); {
		roomy = t.widenSlots()
	}
	if slots := min(len(other.slots), t.maxSlots); len(t.slots) < slots {
		t.rebuild(slots)
	}
	other.each(t.add)
	t.addTotals(other.totals)
}
