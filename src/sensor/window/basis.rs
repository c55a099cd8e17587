//! How far response times can be trusted.

use super::Counts;

/// One estimated wait in a hundred can be the 99th percentile.
const ESTIMATED: u64 = 100;
/// With one answer in five untimed, the median may be off by more than the estimate's usual error.
const UNPAIRED: u64 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Basis {
    #[default]
    Measured,
    /// From the sizes and times of encrypted HTTP/2 or HTTP/3.
    Estimated,
    /// Too many answers could not be matched to their requests, so there is no figure.
    Unpaired,
}

/// The responses behind a histogram.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Answers {
    pub all: u64,
    pub estimated: u64,
    pub unpaired: u64,
}

impl Answers {
    pub fn of(counts: &Counts) -> Self {
        Self { all: counts.responses, estimated: counts.estimated, unpaired: counts.unpaired }
    }

    pub fn add(&mut self, other: Self) {
        self.all += other.all;
        self.estimated += other.estimated;
        self.unpaired += other.unpaired;
    }

    pub fn basis(self) -> Basis {
        if self.unpaired * UNPAIRED > self.all {
            Basis::Unpaired
        } else if (self.estimated + self.unpaired) * ESTIMATED > self.all {
            Basis::Estimated
        } else {
            Basis::Measured
        }
    }
}
