"""The mixed model for repeated measures (MMRM): REML, and Kenward and Roger's inference."""
