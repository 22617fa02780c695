"""What the papers' scripts share: flags, verdicts, averaged years and figures."""
