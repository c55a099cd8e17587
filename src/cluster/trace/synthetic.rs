//! A seeded workload: Zipf popularity, log-normal sizes and Poisson arrivals.

use rand::RngExt;
use rand_distr::{Exp, LogNormal, Zipf};

use super::{Builder, Object, Options, Trace};
use crate::base::time::{Span, Time};
use crate::cluster::random::{Random, Stream, mix, random};
use crate::cluster::spec::{Kind, Parameter, Values};

const MOST_OBJECTS: f64 = 1e8;

pub const PARAMETERS: &[Parameter] = &[
    Parameter::new("requests", Kind::Number(1.0, 1e10), "1000000", "requests in all"),
    Parameter::new("objects", Kind::Number(1.0, MOST_OBJECTS), "100000", "objects to draw from"),
    Parameter::new("zipf", Kind::Number(0.0, 5.0), "0.8", "exponent of popularity by rank"),
    Parameter::new(
        "top",
        Kind::Number(0.0, 1e9),
        "0",
        "if set, rank r is asked for exactly top/r^zipf times, in place of requests and objects",
    ),
    Parameter::new("median-size", Kind::Size, "8KiB", "median object size"),
    Parameter::new("sigma", Kind::Number(0.0, 5.0), "1.5", "standard deviation of the size's logarithm"),
    Parameter::new("max-size", Kind::Size, "100MB", "largest object size"),
    Parameter::new("rate", Kind::Number(0.1, 1e8), "1000", "requests a second"),
    Parameter::new("clients", Kind::Number(1.0, 4e9), "10000", "client addresses"),
    Parameter::new(
        "sites",
        Kind::Number(1.0, 1e6),
        "1",
        "hosts; the one of rank r has a 1/r share of objects",
    ),
];

pub fn parse(text: &str) -> Result<Values, String> {
    Values::parse(PARAMETERS, text.split([',', ':']))
}

pub fn generate(values: &Values, options: Options) -> anyhow::Result<Trace> {
    let mut workload =
        Workload { values, random: random(options.seed, Stream::Workload), builder: Builder::new(options)? };
    if values.number("top") >= 1.0 { workload.exact_counts() } else { workload.independent_draws() }?;
    workload.builder.finish()
}

struct Workload<'a> {
    values: &'a Values,
    random: Random,
    builder: Builder,
}

impl Workload<'_> {
    fn independent_draws(&mut self) -> anyhow::Result<()> {
        let objects = self.values.number("objects").floor();
        self.add_objects(objects as u32)?;
        let ranks = Zipf::new(objects, self.values.number("zipf"))?;
        let gaps = Exp::new(self.values.number("rate"))?;
        let clients = self.values.number("clients") as u32;
        let mut seconds = 0.0;
        for _ in 0..self.values.number("requests") as u64 {
            seconds += self.random.sample(gaps);
            let rank = self.random.sample(ranks).min(objects);
            self.add_request(seconds, rank as u32, clients)?;
        }
        Ok(())
    }

    /// The law as the Duplicated Hash Routing paper states it. Each request gets a random time, and
    /// the trace's own sort does the shuffling.
    fn exact_counts(&mut self) -> anyhow::Result<()> {
        let (top, exponent) = (self.values.number("top"), self.values.number("zipf"));
        let objects = top.powf(exponent.recip());
        anyhow::ensure!(
            objects <= MOST_OBJECTS,
            "that makes over 100 million objects: lower top or raise zipf"
        );
        self.add_objects(objects as u32)?;
        let counts = (1..=objects as u32).map(|rank| (rank, (top / f64::from(rank).powf(exponent)) as u64));
        let length = counts.clone().map(|(_, count)| count).sum::<u64>() as f64 / self.values.number("rate");
        let clients = self.values.number("clients") as u32;
        for (rank, count) in counts {
            for _ in 0..count {
                let seconds = self.random.random::<f64>() * length;
                self.add_request(seconds, rank, clients)?;
            }
        }
        Ok(())
    }

    fn add_objects(&mut self, count: u32) -> anyhow::Result<()> {
        let sizes =
            LogNormal::new(self.values.number("median-size").max(1.0).ln(), self.values.number("sigma"))?;
        let largest = self.values.number("max-size").max(1.0);
        let hosts = self.values.number("sites").floor();
        let site_ranks = Zipf::new(hosts, 1.0)?;
        let sites: Vec<u32> = (1..=hosts as u32)
            .map(|rank| self.builder.site(format!("site{rank}.example").as_bytes()))
            .collect();
        for rank in 1..=count {
            self.builder.add_object(Object {
                size: self.random.sample(sizes).round().clamp(1.0, largest) as u64,
                url_hash: mix(rank.into()),
                requests: 0,
                site: sites[self.random.sample(site_ranks).min(hosts) as usize - 1],
                kind: super::Kind::Page,
                cacheable: true,
            })?;
        }
        Ok(())
    }

    fn add_request(&mut self, seconds: f64, rank: u32, clients: u32) -> anyhow::Result<()> {
        let client = self.random.random_range(0..clients);
        self.builder.add_request(Time::default() + Span::from_seconds(seconds), rank - 1, (client, 0), None)
    }
}
