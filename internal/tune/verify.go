package tune

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/internal/tune/timing"
)

// verification is what a set of remedies does to the whole workload.
type verification struct {
	effects map[*query]effect
	// objection says why the set is not to be kept, and culprit is the remedy that is likeliest at fault.
	objection string
	culprit   *remedy
	// isAboutPlanning says that the loser would not have lost but for its planning time.
	isAboutPlanning bool
}

func totalSaving(effects map[*query]effect) (millis float64) {
	for q, e := range effects {
		if q.origin == nil {
			millis += e.saving()
		}
	}
	return millis
}

// verify tries a set in place of the kept one, on every query that uses a table
// on which the two differ, and on those queries with other constants.
//
// The set has to improve the query gaining. If that is nil, it has to keep all gains.
func (t *tuner) verify(ctx context.Context, set remedies, gaining *query) (verification, error) {
	difference := slices.Concat(set.without(t.kept...), t.kept.without(set...))
	var concerned, variants []*query
	for _, q := range t.queries {
		if len(difference.concerning(q)) > 0 && q != gaining {
			concerned = append(concerned, q)
		}
	}
	// What is likeliest to object comes first.
	slices.SortStableFunc(concerned, func(a, b *query) int { return cmp.Compare(t.effects[b].saving(), t.effects[a].saving()) })
	if gaining != nil {
		concerned = slices.Insert(concerned, 0, gaining)
	}
	for _, q := range concerned {
		var found []*query
		err := t.persist(ctx, func() (err error) {
			found, err = t.variantsOf(ctx, q)
			return err
		})
		if err != nil {
			return verification{}, err
		}
		variants = append(variants, found...)
	}
	v := verification{effects: maps.Clone(t.effects)}
	left := slices.Concat(concerned, variants)
	err := t.try(ctx, set.concerning(left...), set.entangled().without(t.kept...), func(ctx context.Context, tr *trial) error {
		v.checkInstalled(set.entangled().without(t.kept...))
		for ; len(left) > 0 && v.objection == ""; left = left[1:] {
			if err := tr.checkTime(); err != nil {
				return err
			}
			q := left[0]
			e, err := t.assess(ctx, tr, q)
			if err != nil {
				return err
			}
			v.judge(q, e)
			switch {
			case v.objection != "":
			case q == gaining && !t.improves(q, e):
				v.objection = "not when it was tried again"
			case gaining == nil && q.origin == nil && q.loses(t.effects[q], e):
				v.objection = q.Source() + " needs it"
			}
		}
		return nil
	})
	return v, err
}

// checkInstalled objects if one of the remedies has just been refused.
func (v *verification) checkInstalled(set remedies) {
	for _, r := range set {
		if reason := refusalOf(r.latest); reason != "" {
			v.objection, v.culprit = fmt.Sprintf("%s was refused: %s", r, reason), r
		}
	}
}

// judge notes an effect, and objects to a loss.
func (v *verification) judge(q *query, e effect) {
	v.effects[q] = e
	if e.verdict != timing.Slower {
		return
	}
	v.isAboutPlanning = e.losesByPlanning(q)
	loser := q.Source()
	if q.origin != nil {
		loser += " with other constants (" + q.constants + ")"
	}
	switch {
	case e.failure != "":
		v.objection = loser + " " + e.failure
	case !e.changed:
		v.objection = fmt.Sprintf("planning %s took %s instead of %s", loser, Millis(e.planning), Millis(q.planned.planning))
	default:
		v.objection = fmt.Sprintf("%s took %s instead of %s", loser, Millis(e.after), Millis(e.before))
	}
}

// apply commits the kept remedies. ANALYZE draws another sample each time, so the whole
// workload is planned once more under the very statistics that are to stay, and any new plan is raced.
func (t *tuner) apply(ctx context.Context, name string) error {
	const samples = 3
	for tries := 1; len(t.kept) > 0; tries++ {
		var v verification
		err := t.transact(ctx, t.kept, t.kept, func(ctx context.Context, commit *install.Transaction) (keep bool, err error) {
			if v, err = t.recheck(ctx, &trial{tx: commit.Tx, remedies: t.kept}); err != nil || v.objection != "" {
				return false, err
			}
			if err := store.MarkTuning(ctx, commit.Tx, name, t.kept.installed()); err != nil {
				return false, err
			}
			return true, t.stashAdvice(ctx, commit.Tx, name)
		})
		if err != nil {
			return err
		}
		if v.objection == "" {
			t.effects, t.report.Tuning = v.effects, name
			return nil
		}
		if tries < samples {
			continue
		}
		dropped := v.culprit
		t.report.Notes = append(t.report.Notes, fmt.Sprintf("Left out %s: when it was to be applied, %s.", dropped, v.objection))
		t.kept = t.kept.without(dropped)
		maps.DeleteFunc(t.effects, func(q *query, _ effect) bool { return len(remedies{dropped}.concerning(q)) > 0 })
	}
	return nil
}

// recheck objects if a query is slower, or has lost most of its gain.
func (t *tuner) recheck(ctx context.Context, tr *trial) (verification, error) {
	v := verification{effects: maps.Clone(t.effects)}
	v.checkInstalled(tr.remedies)
	for _, q := range t.queries {
		relevant := tr.remedies.concerning(q)
		if len(relevant) == 0 || v.objection != "" {
			continue
		}
		e, err := t.assess(ctx, tr, q)
		if err != nil {
			return v, err
		}
		v.judge(q, e)
		v.culprit = relevant[len(relevant)-1]
		// A query that has gained only in passing need not do so again.
		own := relevant.where(func(r *remedy) bool { return r.keptFor == q })
		if v.objection == "" && len(own) > 0 && (e.saving() <= 0 || e.saving() < t.effects[q].saving()/2) {
			v.objection, v.culprit = q.Source()+" did not gain as in the trials", own[len(own)-1]
		}
	}
	return v, nil
}
