from skyseq.sky._region import Region


class Kernel:
    def __init__(self, region: Region) -> None:
        self.region = region
