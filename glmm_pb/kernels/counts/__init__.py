"""The distribution of one study's count, with its true effect integrated out."""
