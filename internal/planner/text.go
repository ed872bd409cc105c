package planner

// textFraction places v between lo and hi as the planner does: after their
// common prefix, each is read as a fraction whose digits are its bytes.
func textFraction(lo, hi, v string) float64 {
	first, last := alphabet(lo + hi)
	for lo != "" && hi != "" && v != "" && lo[0] == hi[0] && lo[0] == v[0] {
		lo, hi, v = lo[1:], hi[1:], v[1:]
	}
	scalar := func(text string) (x float64) {
		const digits = 12 // as many as a float64 can tell apart
		base, scale := float64(last-first+1), 1.0
		for i := range min(len(text), digits) {
			scale /= base
			x += scale * float64(min(max(int(text[i]), first-1), last+1)-first)
		}
		return x
	}
	if width := scalar(hi) - scalar(lo); width > 0 {
		return clamp01((scalar(v) - scalar(lo)) / width)
	}
	return 0.5
}

// alphabet returns the range of bytes in sample, widened to whole runs of letters and digits.
func alphabet(sample string) (first, last int) {
	first, last = 255, 0
	for i := range len(sample) {
		first, last = min(first, int(sample[i])), max(last, int(sample[i]))
	}
	for _, run := range [][2]int{{'A', 'Z'}, {'a', 'z'}, {'0', '9'}} {
		if first <= run[1] && last >= run[0] {
			first, last = min(first, run[0]), max(last, run[1])
		}
	}
	if last-first < '9'-'0' {
		return ' ', 127
	}
	return first, last
}
