package sampling

import (
	"math"
	"math/bits"
)

// registerBits gives a standard error of 1.04/√65536 = 0.4% in 64 kB.
const registerBits = 16

// hyperLogLog counts distinct keys in fixed space.
type hyperLogLog [1 << registerBits]uint8

// mix is a bijection that spreads every bit of x over the result (the SplitMix64 finalizer).
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (h *hyperLogLog) add(key uint64) {
	hash := mix(key + 1)
	register := &h[hash>>(64-registerBits)]
	*register = max(*register, uint8(bits.LeadingZeros64(hash<<registerBits|1<<(registerBits-1))+1))
}

func (h *hyperLogLog) merge(other *hyperLogLog) {
	for i, rank := range other {
		h[i] = max(h[i], rank)
	}
}

// count uses Ertl's correction for empty registers, which is unbiased from
// small counts to large with no switch between formulas.
func (h *hyperLogLog) count() float64 {
	const m = float64(len(h))
	var empty, harmonic float64
	for _, rank := range h {
		if rank == 0 {
			empty++
		} else {
			harmonic += 1 / float64(uint64(1)<<rank)
		}
	}
	if empty == m {
		return 0
	}
	x, sigma := empty/m, empty/m
	for weight := 1.0; x > 0; weight *= 2 {
		x *= x
		sigma += x * weight
	}
	return m * m / (2 * math.Ln2 * (harmonic + m*sigma))
}
