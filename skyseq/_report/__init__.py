"""A result as HTML: one self-contained page, or a summary for a notebook."""

from skyseq._report._page import notebook_html, write_report

__all__ = ["notebook_html", "write_report"]
