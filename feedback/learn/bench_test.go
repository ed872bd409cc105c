package learn

import "testing"

func BenchmarkSpHistTwoColumns(b *testing.B) {
	const side = 1 << 30
	seen := block(1, 100_000, 2, side, side/3, side/2)
	for b.Loop() {
		if _, err := SpHist(b.Context(), []Domain{upTo(side), upTo(side)}, seen, 100); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkRefine(b *testing.B) {
	const side = 1_000_000
	seen := block(1, 100_000, 1, side, side/3, side/2)
	for b.Loop() {
		refine(b, Column{Prior: serial(side)}, seen)
	}
}
