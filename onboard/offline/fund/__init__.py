"""The fund of train numbers for a junction or a network. See docs/fund.md."""
