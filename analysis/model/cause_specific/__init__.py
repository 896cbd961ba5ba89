"""The cause-specific hazards model: a regression for each cause, combined into every cause's risk."""
