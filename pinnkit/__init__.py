"""What bplpinn.py leans on, one job a file. Of these, only `plots` is a public interface."""

__all__: list[str] = []
