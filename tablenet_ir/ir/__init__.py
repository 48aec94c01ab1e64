"""The lookup-table IR: its objects, its text form and its checks."""
