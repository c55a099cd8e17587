//! The Load Balance Metric of Bunt and others: the peak load over the mean, weighted by the mean.
//!
//! The paper samples every ten seconds. This takes the integral that such samples estimate, so
//! that a short trace has a value too.

#[derive(Default)]
pub struct Balance {
    /// How many running nodes have each number of requests in flight.
    nodes_at: Vec<usize>,
    nodes: usize,
    peak: usize,
    total: usize,
    updated: f64,
    sums: Sums,
}

/// Integrals over time.
#[derive(Default)]
struct Sums {
    seconds: f64,
    peak: f64,
    mean: f64,
    /// The same two, counting only the requests beyond a node's first: those that slow the others.
    peak_beyond_one: f64,
    mean_beyond_one: f64,
}

impl Balance {
    /// A node's load changes; `None` is a node that is down.
    #[inline]
    pub fn change(&mut self, now: f64, from: Option<usize>, to: Option<usize>) {
        self.integrate(now);
        if let Some(load) = to {
            if load >= self.nodes_at.len() {
                self.nodes_at.resize(load + 1, 0);
            }
            self.nodes_at[load] += 1;
            (self.nodes, self.total, self.peak) = (self.nodes + 1, self.total + load, self.peak.max(load));
        }
        if let Some(load) = from {
            self.nodes_at[load] -= 1;
            (self.nodes, self.total) = (self.nodes - 1, self.total - load);
        }
        while self.peak > 0 && self.nodes_at[self.peak] == 0 {
            self.peak -= 1;
        }
    }

    pub fn restart(&mut self, now: f64) {
        (self.sums, self.updated) = (Sums::default(), now);
    }

    fn integrate(&mut self, now: f64) {
        let seconds = now - std::mem::replace(&mut self.updated, now);
        self.sums.seconds += seconds;
        if self.total > 0 {
            let (each, busy) = (seconds / self.nodes as f64, self.nodes - self.nodes_at[0]);
            self.sums.peak += seconds * self.peak as f64;
            self.sums.mean += each * self.total as f64;
            self.sums.peak_beyond_one += seconds * (self.peak - 1) as f64;
            self.sums.mean_beyond_one += each * (self.total - busy) as f64;
        }
    }

    /// With a node's load as its requests in flight.
    pub fn by_requests(&self) -> Option<f64> {
        (self.sums.mean > 0.0).then(|| self.sums.peak / self.sums.mean)
    }

    /// With a node's load as the time that a byte takes there. `share` is the bandwidth of a request
    /// over that of a server.
    pub fn by_bandwidth(&self, share: f64) -> Option<f64> {
        let Sums { seconds, peak_beyond_one, mean_beyond_one, .. } = self.sums;
        (seconds > 0.0).then(|| (seconds + share * peak_beyond_one) / (seconds + share * mean_beyond_one))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sixty_to_forty_gives_the_papers_own_example() {
        let mut balance = Balance::default();
        balance.change(0.0, None, Some(6));
        balance.change(0.0, None, Some(4));
        balance.change(10.0, Some(6), Some(5));
        assert_eq!(balance.by_requests(), Some(1.2));
        assert_eq!(balance.by_bandwidth(0.5), Some(3.5 / 3.0));
    }

    #[test]
    fn one_request_on_two_nodes_is_no_imbalance_of_bandwidth() {
        let mut balance = Balance::default();
        balance.change(0.0, None, Some(1));
        balance.change(0.0, None, Some(0));
        balance.change(1.0, Some(1), Some(0));
        assert_eq!((balance.by_requests(), balance.by_bandwidth(0.5)), (Some(2.0), Some(1.0)));
    }
}
