// Plotly reads its 3D labels back from a canvas, and Chromium warns unless it is told so beforehand.
{
  const { getContext } = HTMLCanvasElement.prototype;
  HTMLCanvasElement.prototype.getContext = function (kind, settings) {
    return getContext.call(this, kind, kind === "2d" ? { willReadFrequently: true, ...settings } : settings);
  };
}
