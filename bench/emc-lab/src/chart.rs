//! Hit-rate curves as SVG.

use anyhow::Result;
use plotters::prelude::*;
use rust_emc::spec::Count;

/// What runs along the bottom.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    Entries,
    Bytes,
    Alpha,
}

impl Axis {
    pub fn title(self) -> &'static str {
        match self {
            Self::Entries => "entries",
            Self::Bytes => "bytes",
            Self::Alpha => "alpha",
        }
    }

    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "they were u32"
    )]
    pub fn label(self, value: f64) -> String {
        match self {
            Self::Entries | Self::Bytes => Count(value as u32).to_string(),
            Self::Alpha => value.to_string(),
        }
    }
}

/// All curves of a chart have the same values along the bottom, in order.
pub struct Curve {
    pub name: String,
    pub points: Vec<(f64, Option<f64>)>,
}

pub fn hit_rates(title: &str, axis: Axis, curves: &[Curve]) -> Result<String> {
    const PLOT_WIDTH: i32 = 720;
    let first = curves.first().into_iter().flat_map(|curve| &curve.points);
    let ticks: Vec<_> = first.map(|&(value, _)| value).collect();
    let (left, right) = (
        ticks.first().unwrap_or(&1.0) / 1.1,
        ticks.last().unwrap_or(&1.0) * 1.1,
    );
    let rates = curves
        .iter()
        .flat_map(|curve| &curve.points)
        .filter_map(|&(_, rate)| rate);
    let (low, high) = rates.fold((1.0, 0.0), |(low, high), rate| {
        (rate.min(low), rate.max(high))
    });

    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (1000, 540)).into_drawing_area();
        page.fill(&WHITE)?;
        let (plot, legend) = page.split_horizontally(PLOT_WIDTH);
        let mut chart = ChartBuilder::on(&plot)
            .caption(title, ("sans-serif", 20))
            .margin(15)
            .x_label_area_size(45)
            .y_label_area_size(60)
            .build_cartesian_2d(
                (left..right).log_scale().with_key_points(ticks),
                100.0 * low - 1.0..100.0 * high + 1.0,
            )?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(("sans-serif", 15))
            .x_desc(axis.title())
            .x_label_formatter(&|&value| axis.label(value))
            .y_desc("hit rate, %")
            .draw()?;

        for ((index, curve), y) in curves.iter().enumerate().zip((55..).step_by(20)) {
            // Neighbours in the list get distant hues.
            let colour = HSLColor(
                (index as f64 * 0.382).fract(),
                0.75,
                [0.35, 0.55][index / 3 % 2],
            );
            let points = curve
                .points
                .iter()
                .filter_map(|&(value, rate)| Some((value, 100.0 * rate?)));
            chart.draw_series(
                LineSeries::new(points, colour.filled().stroke_width(2)).point_size(2),
            )?;
            legend.draw(&PathElement::new([(0, y), (20, y)], colour.stroke_width(3)))?;
            legend.draw(&Text::new(
                curve.name.as_str(),
                (28, y - 5),
                ("sans-serif", 15),
            ))?;
        }
        page.present()?;
    }
    Ok(svg)
}
