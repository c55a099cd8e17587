//! Whether answers follow requests at a usual delay.
//!
//! A queue answers at its own pace, whatever has just been asked. A server with room answers far more often
//! while a request of the usual age is open than while only long polls are. So for each age of the newest
//! open request, this keeps how long that was so and how many answers came meanwhile.

use crate::base::time::{Span, Time};

/// The upper ends of the bands of age, in microseconds. One more band holds all that is older, and idle time.
const ENDS: [i64; 6] = [2_000, 8_000, 32_000, 128_000, 512_000, 2_048_000];
const BANDS: usize = ENDS.len() + 1;
/// What is kept of the past at each answer: some 24 answers count, so a queue shows within seconds.
const MEMORY: f32 = 1.0 - 1.0 / 24.0;
/// How many times as often answers must come in a band as in the older ones. Less may be chance.
const CONTRAST: f32 = 2.5;
/// A longer silence proves no more, and would take long to forget.
const LONGEST_SILENCE: f32 = 2e6;

pub struct Delays {
    counted_until: Time,
    micros: [f32; BANDS],
    answers: [f32; BANDS],
}

impl Delays {
    pub fn new(time: Time) -> Self {
        Self { counted_until: time, micros: [0.0; BANDS], answers: [0.0; BANDS] }
    }

    /// Counts the time until `now`, during which the newest open request was from `newest`.
    #[inline]
    pub fn advance(&mut self, now: Time, newest: Option<Time>) {
        let from = std::mem::replace(&mut self.counted_until, now);
        let mut left = micros(now.since(from));
        if let Some(newest) = newest {
            let mut age = micros(from.since(newest));
            for (time, end) in self.micros.iter_mut().zip(ENDS) {
                let spent = (end - age).clamp(0, left);
                *time += spent as f32;
                (age, left) = (age + spent, left - spent);
            }
        }
        self.micros[BANDS - 1] = (self.micros[BANDS - 1] + left as f32).min(LONGEST_SILENCE);
    }

    /// Counts an answer that came when the newest request was of this `age`, and says whether it is that one's.
    #[inline]
    pub fn is_prompt(&mut self, age: Span) -> bool {
        let band = ENDS.iter().take_while(|&&end| end < micros(age)).count();
        self.answers[band] += 1.0;
        let older = |values: &[f32; BANDS]| values[band + 1..].iter().sum::<f32>();
        // One answer more among the older ones keeps a short silence from counting as proof.
        let is_prompt = self.answers[band] * older(&self.micros)
            > CONTRAST * (older(&self.answers) + 1.0) * self.micros[band];
        // Subnormal numbers are slow, so what is all but forgotten becomes nothing.
        for value in self.micros.iter_mut().chain(&mut self.answers) {
            *value = if *value < 1e-3 { 0.0 } else { *value * MEMORY };
        }
        is_prompt
    }
}

fn micros(span: Span) -> i64 {
    span.0.max(0) / 1000
}
