package sketch

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"
)

func newSketch(t testing.TB, options Options) *Sketch {
	t.Helper()
	s, err := New(options)
	must(t, err)
	return s
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRand(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// sketchArray sketches an array whose first position is offset.
func sketchArray(t testing.TB, options Options, offset uint64, array []float64) *Sketch {
	s := newSketch(t, options)
	var changes []change
	for i, value := range array {
		changes = append(changes, change{offset + uint64(i), int64(value)})
	}
	s.apply(changes)
	return s
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s is %v, want %v within %v%%", what, got, want, 100*tolerance)
	}
}

func TestSizeStaysWithinTheBound(t *testing.T) {
	for bits := 1; bits <= MaxBits; bits++ {
		for _, bytes := range []int{MinBytes, 123_457, DefaultBytes} {
			if s := newSketch(t, Options{Bits: bits, Bytes: bytes}); s.Bytes() > bytes {
				t.Errorf("%d bits in %d bytes take %d", bits, bytes, s.Bytes())
			}
		}
	}
}

func TestIntervalUpdatesEqualPointUpdates(t *testing.T) {
	for _, bits := range []int{1, 2, 5, 9, 27, 63, 64} {
		rng, options := newRand(bits), Options{Bits: bits, Bytes: MinBytes, Seed: 7}
		byRange, byPoint := newSketch(t, options), newSketch(t, options)
		for round := range 60 {
			width := rng.Uint64N(min(span(bits), 300) + 1)
			room := span(bits) - width
			lo := []uint64{0, room, room / 2, rng.Uint64() % max(room, 1)}[round%4]
			delta := rng.Int64N(2001) - 1000
			must(t, byRange.UpdateRange(lo, lo+width, delta))
			for i := range width + 1 {
				must(t, byPoint.Update(lo+i, delta))
			}
			if !byRange.Equal(byPoint) {
				t.Fatalf("%d bits: they differ after adding %d from %d to %d", bits, delta, lo, lo+width)
			}
		}
	}
}

func TestSketchesAreLinear(t *testing.T) {
	rng, options := newRand(1), Options{Bytes: MinBytes}
	a := newSketch(t, options)
	b := newSketch(t, options)
	both := newSketch(t, options)
	batched := newSketch(t, options)
	var changes []change
	for i := range 4000 {
		position, delta := rng.Uint64()>>rng.IntN(64), rng.Int64N(20)-5
		must(t, []*Sketch{a, b}[i%2].Update(position, delta))
		must(t, both.Update(position, delta))
		changes = append(changes, change{position, delta})
	}
	batched.apply(changes)
	if !batched.Equal(both) {
		t.Error("a batch differs from its updates")
	}
	if a.Equal(both) {
		t.Error("half the updates equal all of them")
	}
	must(t, a.Add(b))
	if !a.Equal(both) {
		t.Error("the sum of the halves differs from the whole")
	}
	must(t, a.Subtract(both))
	if !a.Equal(newSketch(t, options)) {
		t.Error("a sketch less itself is not empty")
	}
}

func TestMisuseIsRefusedAndChangesNothing(t *testing.T) {
	for _, options := range []Options{{Bits: -1}, {Bits: 65}, {Bytes: MinBytes - 1}, {Bytes: MaxBytes + 1}} {
		if _, err := New(options); err == nil {
			t.Errorf("%+v was accepted", options)
		}
	}
	options := Options{Bits: 62, Bytes: MinBytes}
	s := newSketch(t, options)
	for name, err := range map[string]error{
		"point outside":    s.Update(1<<62, 1),
		"interval outside": s.UpdateRange(5, 1<<62, 1),
		"backwards":        s.UpdateRange(5, 4, 1),
		"overflow":         s.UpdateRange(0, 1<<61, -2),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	if err := s.Add(newSketch(t, Options{Bits: 62, Bytes: MinBytes, Seed: 1})); !errors.Is(err, ErrMismatch) {
		t.Errorf("adding under another seed: %v", err)
	}
	if !s.Equal(newSketch(t, options)) {
		t.Error("a refused update changed the sketch")
	}
}

func BenchmarkUpdate(b *testing.B) {
	s, rng := newSketch(b, Options{}), newRand(1)
	for b.Loop() {
		must(b, s.Update(rng.Uint64(), 1))
	}
}

func BenchmarkUpdateRange(b *testing.B) {
	s, rng := newSketch(b, Options{}), newRand(1)
	for b.Loop() {
		lo := rng.Uint64() >> 1
		must(b, s.UpdateRange(lo, lo+rng.Uint64N(1<<50), 1))
	}
}
