//! The settings of each part of the agent, and how a reload reaches the parts.

use std::sync::Arc;

use tokio::sync::watch;

use super::http::Access;
use super::{alert, balancer, history, host_metrics, http, hub};
use crate::{engine, sensor};

#[derive(Clone)]
pub struct Settings {
    pub sensor: Arc<sensor::Settings>,
    pub engine: Arc<engine::Settings>,
    pub host_metrics: host_metrics::Targets,
    pub balancers: balancer::Settings,
    pub dashboard: http::Settings,
    pub history: history::Settings,
    pub alerts: alert::Settings,
    pub hub: hub::Settings,
}

impl Settings {
    /// Gives back their running values to the keys that only a restart can change, and names those
    /// that differed.
    pub(super) fn keep_fixed_keys(&mut self, running: &Self) -> Vec<&'static str> {
        let mut changed = Vec::new();
        macro_rules! keep {
            ($section:literal, $new:expr, $old:expr, $($key:ident),*) => {$(
                if $new.$key != $old.$key {
                    $new.$key.clone_from(&$old.$key);
                    changed.push(concat!($section, ".", stringify!($key)));
                }
            )*};
        }
        keep!("dashboard", self.dashboard, running.dashboard, listen);
        let (new, old) = (&mut Arc::make_mut(&mut self.sensor).capture, &running.sensor.capture);
        keep!("capture", new, old, interface, threads, buffer_size, snap_length, promiscuous);
        keep!("capture", new, old, ring_size, ring_payload, ring_keep);
        changed
    }

    /// What a reload changes, in phrases. They name receivers and sections, and never quote a value.
    pub(super) fn changes_from(&self, old: &Self) -> Vec<String> {
        let mut changes = self.alerts.changes_from(&old.alerts);
        if self.balancers.dry_run != old.balancers.dry_run {
            changes.push(if self.balancers.dry_run { "began a dry run" } else { "ended the dry run" }.into());
        }
        let sections = [
            ("[[server]]", self.engine.servers != old.engine.servers),
            ("[capture]", self.sensor.capture != old.sensor.capture),
            ("[traffic]", self.sensor.traffic != old.sensor.traffic),
            ("[thresholds]", self.engine.thresholds != old.engine.thresholds),
            ("[exporters]", self.host_metrics != old.host_metrics),
            ("[dispatch]", self.balancers != old.balancers),
            ("[dashboard]", self.dashboard != old.dashboard),
            ("[history]", self.history != old.history),
            ("[alerts]", self.alerts != old.alerts),
            ("[hub]", self.hub != old.hub),
        ];
        changes.extend(
            sections.iter().filter(|(_, differs)| *differs).map(|(name, _)| format!("changed {name}")),
        );
        changes
    }

    fn alert_setup(&self) -> alert::Setup {
        alert::Setup {
            settings: self.alerts.clone(),
            dashboard: self.dashboard.link(),
            is_dry_run: self.balancers.dry_run,
        }
    }
}

/// Each part listens to its own.
pub(super) struct Channels {
    pub sensor: watch::Sender<Arc<sensor::Settings>>,
    pub engine: watch::Sender<Arc<engine::Settings>>,
    pub host_metrics: watch::Sender<host_metrics::Targets>,
    pub balancers: watch::Sender<balancer::Settings>,
    pub access: watch::Sender<Arc<Access>>,
    pub history: watch::Sender<history::Settings>,
    pub alerts: watch::Sender<alert::Setup>,
    pub hub: watch::Sender<hub::Settings>,
}

impl Channels {
    pub fn new(settings: Settings, access: Arc<Access>) -> Self {
        Self {
            access: watch::Sender::new(access),
            alerts: watch::Sender::new(settings.alert_setup()),
            host_metrics: watch::Sender::new(settings.host_metrics),
            balancers: watch::Sender::new(settings.balancers),
            history: watch::Sender::new(settings.history),
            hub: watch::Sender::new(settings.hub),
            sensor: watch::Sender::new(settings.sensor),
            engine: watch::Sender::new(settings.engine),
        }
    }

    pub fn send(&self, settings: Settings, access: Access) {
        self.access.send_replace(Arc::new(access));
        self.alerts.send_replace(settings.alert_setup());
        self.host_metrics.send_replace(settings.host_metrics);
        self.balancers.send_replace(settings.balancers);
        self.history.send_replace(settings.history);
        self.hub.send_replace(settings.hub);
        self.sensor.send_replace(settings.sensor);
        // Last, since the source and the hub take it as the sign of a reload.
        self.engine.send_replace(settings.engine);
    }
}
