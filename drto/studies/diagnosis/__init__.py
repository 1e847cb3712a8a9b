"""Why a case or a logged run failed, and what would mend it."""
