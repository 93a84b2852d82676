"""Direct methods: state elimination, which this package calls erasure."""
