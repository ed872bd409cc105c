package feedback

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// Problem is an entry or a file that could not be read. Reading goes on after it.
type Problem struct {
	File string
	Line int // 0 if the whole file is at fault
	Err  error
}

func (p Problem) Error() string {
	if p.Line == 0 {
		return fmt.Sprintf("%s: %v", p.File, p.Err)
	}
	return fmt.Sprintf("%s:%d: %v", p.File, p.Line, p.Err)
}

func (p Problem) Unwrap() error { return p.Err }

// Summary counts what a [Scanner] has read.
type Summary struct {
	Files, Plans, Records, Usable, Problems int
	Unusable                                map[Reason]int
	// Logs counts the files that have messages of a server in them.
	Logs int
}

// Reasons returns the reasons met, the most frequent first.
func (s Summary) Reasons() []Reason {
	return slices.SortedFunc(maps.Keys(s.Unusable), func(a, b Reason) int {
		return cmp.Or(s.Unusable[b]-s.Unusable[a], cmp.Compare(a, b))
	})
}

const settingsAdvice = `To log plans with their row counts, set in postgresql.conf and reload:
  session_preload_libraries = 'auto_explain'
  auto_explain.log_min_duration = 0     # or more, to log only slower queries
  auto_explain.log_analyze = on
  auto_explain.log_timing = off
  auto_explain.log_verbose = on
Or run the queries with "pghisto feedback collect", or paste the output of EXPLAIN (ANALYZE).`

const parametersAdvice = `PostgreSQL 16 and later log them if auto_explain.log_parameter_max_length = -1.
On older servers set log_min_duration_statement as low as auto_explain's, with
%p in log_line_prefix, or set plan_cache_mode = force_custom_plan for a while.`

// Advice says why no record was usable, and on further lines what to do. It is "" if one was.
func (s Summary) Advice() string {
	switch {
	case s.Usable > 0:
		return ""
	case s.Plans == 0 && s.Problems > 0:
		return "no plan could be read."
	case s.Plans == 0 && s.Logs > 0:
		return "no plans found.\n" + settingsAdvice
	case s.Plans == 0:
		return "no plans found: the input is empty, or neither a server's log nor a plan.\n" +
			"Give the output of EXPLAIN (ANALYZE), or a log with auto_explain's entries."
	case s.Records == 0 && s.Problems > 0:
		return "the plans that could be read have no condition on a table."
	case s.Records == 0:
		return "no plan scans a table with a condition, so there is nothing to learn."
	}
	switch reason := s.Reasons()[0]; {
	case reason == NotAnalyzed && s.Logs > 0:
		return "the plans have no actual row counts.\n" + settingsAdvice
	case reason == NotAnalyzed:
		return "the plans have no actual row counts.\nRun EXPLAIN (ANALYZE), or \"pghisto feedback collect\" on the queries."
	case reason == UnknownParameter:
		return "the plans lack the values of their parameters.\n" + parametersAdvice
	case reason == UnknownTime && s.Logs == 0:
		return "the plans depend on now(), and do not say when they ran.\nPut the time itself in the query."
	case reason == UnknownTime:
		return "the value of now() is not known well enough.\nIt needs %m in log_line_prefix, and a distance of a minute or more."
	case reason == UnknownFunction:
		return "the plans call functions that may answer differently each time.\n" +
			"feedback train takes such an expression if --target names it, or it is stored."
	case reason == Garbled:
		return "the text of the plans is unclear.\nIf the server's encoding is not UTF-8, name it with --encoding."
	default:
		return fmt.Sprintf("no scan shows its predicate's true count.\nThe reason is most often: %s.", reason)
	}
}
