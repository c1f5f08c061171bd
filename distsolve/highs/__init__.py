"""Mixed-integer linear programmes, and HiGHS in a child process to search them. Nothing about cities."""
