package manage

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/internal/workload/boxes"
)

func TestJudgeWantsAGainAndNoKindOfQueryWorse(t *testing.T) {
	type queries struct {
		class   boxes.Class
		n       int
		was, is float64
	}
	gain := queries{boxes.Ranges, 100, 50, 1.1}
	for name, c := range map[string]struct {
		queries []queries
		want    string
	}{
		"a clear gain":             {[]queries{gain, {boxes.Equalities, 100, 1.2, 1.2}}, ""},
		"no gain":                  {[]queries{{boxes.Ranges, 100, 1.1, 1.09}}, "does not beat"},
		"nothing to go by":         {nil, "no queries"},
		"at the cost of IN":        {[]queries{gain, {boxes.InList, 50, 1, 1}, {boxes.InList, 50, 1, 2}}, "make IN worse"},
		"at the cost of NULLs":     {[]queries{gain, {boxes.Null, 100, 2, 2.2}}, "make IS NULL worse"},
		"one unlucky query":        {[]queries{gain, {boxes.Narrow, 19, 1, 1}, {boxes.Narrow, 1, 1, 10}}, ""},
		"a loss too small to tell": {[]queries{gain, {boxes.Equalities, 100, 2, 2.05}, {boxes.Null, 100, 1, 1.3}}, ""},
	} {
		var all comparison
		var byClass [boxes.Classes]comparison
		for _, q := range c.queries {
			for range q.n {
				all.add(q.was, q.is)
				byClass[q.class].add(q.was, q.is)
			}
		}
		if got := judge(all, byClass); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}
