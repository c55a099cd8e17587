use enma::agent::history::{FILE_NAME, Place, Settings};
use enma::base::setting::ByteSize;
use enma::base::time::Span;
use enma::cli::config::Config;

use super::rig::{REQUEST_RATE, Rig, at, busy, incident};

const DAY: i64 = 86_400;

#[test]
fn detail_fades_with_age_until_nothing_is_left() {
    let mut rig = Rig::in_memory();
    rig.run(600, |_| vec![busy(0, 30, 1)]);
    rig.report([incident(0, 10, Some(20)), incident(1, 30, None)]);
    let mut age_to = |now| {
        rig.now = now;
        rig.run(1, |_| vec![]);
        rig.history.drop_old().unwrap();
        let (step, values) = rig.line(REQUEST_RATE, 0, 600, 600);
        (values.first().copied().flatten().map(|rate| (step, rate)), rig.incidents().len())
    };
    assert_eq!(age_to(3600), (Some((1, 30.0)), 2));
    assert_eq!(age_to(DAY / 2), (Some((10, 30.0)), 2));
    assert_eq!(age_to(2 * DAY), (Some((60, 30.0)), 2));
    assert_eq!(age_to(30 * DAY), (Some((600, 30.0)), 2));
    assert_eq!(age_to(91 * DAY), (None, 1), "only the open incident stays");
}

#[test]
fn a_recording_keeps_its_start_however_long_it_is() {
    let mut rig =
        Rig::new(Place::Recording, Settings { max_age: Span::seconds(3600), ..Settings::default() });
    rig.run(2, |_| vec![busy(0, 30, 1)]);
    rig.now = 200 * DAY;
    rig.run(1, |_| vec![]);
    rig.history.drop_old().unwrap();
    assert_eq!(rig.line(REQUEST_RATE, 0, 2, 10), (1, vec![Some(30.0); 2]));
}

#[test]
fn the_size_bound_costs_fine_detail_before_the_long_view() {
    let folder = tempfile::tempdir().unwrap();
    let bound = ByteSize(1 << 20);
    for place in [Place::Folder(folder.path().to_owned()), Place::Memory] {
        let mut rig = Rig::new(place, Settings { max_size: bound, max_memory: bound, ..Settings::default() });
        rig.run(1800, |_| (0..20).map(|number| busy(number, 300, 40)).collect());

        let (old_step, old) = rig.line(REQUEST_RATE, 0, 60, 60);
        assert!(old_step > 1 && old.iter().all(|&rate| rate == Some(300.0)), "{old_step} {old:?}");
        assert_eq!(rig.line(REQUEST_RATE, 1740, 1800, 60), (1, vec![Some(300.0); 60]));
        assert_eq!(rig.history.start().unwrap(), Some(at(0)));
    }
    let size = folder.path().join(FILE_NAME).metadata().unwrap().len();
    assert!((bound.0 / 2..=bound.0).contains(&size), "{size}");
}

#[test]
fn a_small_bound_holds_for_thousands_of_servers_and_covers_the_log() {
    let (folder, bound) = (tempfile::tempdir().unwrap(), 1 << 20);
    let settings = Settings { max_size: ByteSize(bound), ..Settings::default() };
    let mut rig = Rig::new(Place::Folder(folder.path().to_owned()), settings);
    for _ in 0..3 {
        rig.run(1, |_| (0..4096).map(|number| busy(number, 300, 40)).collect());
        let size = |ending| folder.path().join(format!("{FILE_NAME}{ending}")).metadata().unwrap().len();
        assert!(size("") + size("-wal") <= bound, "{} and {}", size(""), size("-wal"));
    }
    assert_eq!(rig.history.status().error, None);
}

#[test]
fn a_flood_of_incidents_keeps_the_newest_within_the_bound() {
    let mut rig = Rig::new(Place::Memory, Settings { max_memory: ByteSize(1 << 20), ..Settings::default() });
    for round in 0..5 {
        rig.report((round * 1000..(round + 1) * 1000).map(|second| incident(0, second, Some(second + 1))));
    }
    let kept = rig.incidents();
    assert!((100..2500).contains(&kept.len()), "{}", kept.len());
    assert_eq!(kept[0].incident.from, at(4999));
}

#[test]
fn a_bound_too_small_to_be_meant_is_refused() {
    for (text, complaint) in
        [("max_age = \"5m\"", "1h"), ("max_size = 500", "1MiB"), ("max_days = 3", "max_days")]
    {
        let error = format!("{:#}", Config::parse(&format!("[history]\n{text}")).unwrap_err());
        assert!(error.contains(complaint) && error.contains('2'), "{error}");
    }
}
