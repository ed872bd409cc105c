package manage

import (
	"encoding/json"
	"testing"

	"github.com/pghisto/pghisto/export"
)

func TestAnImportedRecipeIsHeldToTheCommandLine(t *testing.T) {
	for options, valid := range map[string]bool{
		`{"command":"analyze","sample":"10%","sampler":"SYSTEM"}`: true,
		`{"command":"watch"}`: true,
		`{"command":"analyze","sampler":"SYSTEM (1); SELECT 1"}`: false,
		`{"command":"analyze","sample":"most"}`:                  false,
		`{"command":"analyze","build":{"method":"guess"}}`:       false,
	} {
		if err := checkRecipe(&export.Stored{Options: json.RawMessage(options)}); (err == nil) != valid {
			t.Errorf("%s: %v", options, err)
		}
	}
}
