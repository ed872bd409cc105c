package manage

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/internal/workload/boxes"
	"github.com/pghisto/pghisto/pgsource"
)

const (
	// leastGain is the factor by which a list must lower the mean q-error to be worth its planning time.
	leastGain = 1.02
	// A kind of query is worse if its mean q-error rises by more than the factor
	// tolerated, and by more than luck explains: so many standard errors.
	tolerated, luck = 1.05, 2
	// In that test all q-errors up to harmless count alike, since no plan turns on them.
	harmless = 1.5
)

// jointRefusal says why the list that was just installed is not to stay, or
// returns "". It must beat the planner without a list of ours, or else the
// earlier list that it replaces. before and after hold the estimates of s's
// probes, whose answers have grown by a factor since they were counted.
func jointRefusal(ctx context.Context, tx *pgsource.Tx, s *export.Stored, before, after []float64, growth float64) (string, error) {
	if s.Table.Inherited {
		return "", nil
	}
	rivals, err := export.JointRivals(ctx, tx, s.Subject)
	if err != nil {
		return "", err
	}
	var without []float64
	if err := tx.Try(ctx, func() (err error) {
		if err = tx.Run(ctx, export.DropJoint(s.Subject)); err == nil {
			without, err = tx.PlannedRows(ctx, Queries(s.Subject, s.Probes))
		}
		return err
	}); err != nil {
		return "", err
	}
	reason := judge(compareEstimates(s, without, after, growth))
	if reason == "" || judge(compareEstimates(s, before, after, growth)) == "" {
		return "", nil
	}
	return strings.Join(append(append([]string{reason}, rivals...), "--force installs it anyway"), "; "), nil
}

// compareEstimates sorts two sets of estimates by the kind of their probes.
func compareEstimates(s *export.Stored, was, is []float64, growth float64) (all comparison, byClass [boxes.Classes]comparison) {
	rows := s.Rows()
	for i, p := range s.Probes {
		class := boxes.Classify(s.Joint.Kinds, rows, p)
		if class == boxes.EqualityAndRanges {
			class = boxes.Equalities
		}
		for _, c := range []*comparison{&all, &byClass[class]} {
			c.add(workload.QError(was[i], p.Rows*growth), workload.QError(is[i], p.Rows*growth))
		}
	}
	return all, byClass
}

func judge(all comparison, byClass [boxes.Classes]comparison) string {
	if len(all.was) == 0 {
		return "there are no queries with known answers to judge it by"
	}
	if was, is := all.means(); is*leastGain > was {
		return fmt.Sprintf("it does not beat the present estimates: the mean q-error would go from %.3g to %.3g", was, is)
	}
	for class, c := range byClass {
		if c.isWorse() {
			was, is := c.means()
			return fmt.Sprintf("it would make %s worse: their mean q-error would rise from %.3g to %.3g", boxes.Class(class), was, is)
		}
	}
	return ""
}

// comparison holds the q-errors of some queries without a list and with it.
type comparison struct{ was, is []float64 }

func (c *comparison) add(was, is float64) { c.was, c.is = append(c.was, was), append(c.is, is) }

func (c comparison) means() (was, is float64) {
	return workload.Summarize(c.was).Mean, workload.Summarize(c.is).Mean
}

func (c comparison) isWorse() bool {
	var sum, squares float64
	for i := range c.was {
		rise := math.Log(max(c.is[i], harmless) / max(c.was[i], harmless))
		sum, squares = sum+rise, squares+rise*rise
	}
	n := float64(len(c.was))
	standardError := math.Sqrt(max(squares-sum*sum/n, 0)) / n
	return sum/n > max(math.Log(tolerated), luck*standardError)
}
