// The canvas: what part of the picture it shows, and how it is moved and painted on.
// Places are in the input's pixels, as they are stored: a raw file is turned upright only on the screen.

const CONTRAST = 4; // of what was removed
// For each EXIF orientation from 1 to 8, where a step across and a step down go on the screen.
const TURNS = [[1, 0, 0, 1], [-1, 0, 0, 1], [-1, 0, 0, -1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0], [0, -1, -1, 0], [0, -1, 1, 0]];

export class Stage extends EventTarget {
  size = [1, 1];
  orientation = 1;
  centre = [0, 0];
  zoom = 1;
  mode = "split";
  divider = 0.5;
  brush = null; // {paint, layer, radius, erases}, with the radius in pixels of the screen
  paintIsWet = false; // the picture that is shown does not have the latest stroke yet
  needsShift = false; // for the arrows, which otherwise leaf through a folder
  #byKeyboard = true;
  #shown = null;

  constructor(canvas) {
    super();
    this.canvas = canvas;
    new ResizeObserver(() => this.moved()).observe(canvas);
    canvas.addEventListener("pointerdown", (event) => this.#drag(event));
    canvas.addEventListener("keydown", (event) => this.#key(event));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomTo(this.zoom * 2 ** (-event.deltaY / 400), this.#place(event));
    });
  }

  get #screen() {
    return [this.canvas.clientWidth, this.canvas.clientHeight].map((n) => Math.round(n * devicePixelRatio));
  }

  // The screen's size along the picture's own axes.
  get #sight() {
    return this.orientation > 4 ? this.#screen.reverse() : this.#screen;
  }

  get #toScreen() {
    const [a, b, c, d] = TURNS[this.orientation - 1];
    const [width, height] = this.#screen;
    const [x, y] = this.#corner;
    return new DOMMatrix([a, b, c, d, a + c < 0 ? width : 0, b + d < 0 ? height : 0]).scale(this.zoom).translate(-x, -y);
  }

  get #corner() {
    return this.centre.map((at, i) => Math.round(at * this.zoom - this.#sight[i] / 2) / this.zoom);
  }

  get fitting() {
    return Math.min(...this.size.map((n, i) => this.#sight[i] / n));
  }

  // Left, top, right and bottom.
  get window() {
    const start = this.#corner.map((at, i) => Math.min(Math.max(Math.floor(at), 0), this.size[i] - 1));
    const end = this.#corner.map((at, i) => Math.min(Math.ceil(at + this.#sight[i] / this.zoom), this.size[i]));
    return [...start, ...end];
  }

  fit() {
    this.centre = this.size.map((n) => n / 2);
    this.zoomTo(this.fitting);
  }

  zoomTo(zoom, about = this.centre) {
    zoom = Math.min(Math.max(zoom, Math.min(this.fitting, 1)), 64);
    this.centre = this.centre.map((at, i) => about[i] + ((at - about[i]) * this.zoom) / zoom);
    this.zoom = zoom;
    this.moved();
  }

  moved() {
    this.centre = this.centre.map((at, i) => Math.min(Math.max(at, 0), this.size[i]));
    this.draw();
    this.dispatchEvent(new Event("change"));
  }

  clear() {
    this.#shown = null;
    this.draw();
  }

  // `pixels` are RGB, of the input and then of the result.
  show(window, [width, height], pixels) {
    const count = width * height;
    const layer = (value) => {
      const image = new ImageData(width, height);
      for (let i = 0; i < count; i++) {
        for (let c = 0; c < 3; c++) image.data[4 * i + c] = value(3 * i + c);
        image.data[4 * i + 3] = 255;
      }
      const canvas = new OffscreenCanvas(width, height);
      canvas.getContext("2d").putImageData(image, 0, 0);
      return canvas;
    };
    const before = (i) => pixels[i];
    const after = (i) => pixels[3 * count + i];
    const removed = (i) => 128 + CONTRAST * (before(i) - after(i));
    const layers = {};
    this.#shown = { window, layer: (name) => (layers[name] ??= layer({ before, after, removed }[name])) };
    this.draw();
  }

  draw() {
    if (!this.canvas.clientWidth) return;
    const [width, height] = ([this.canvas.width, this.canvas.height] = this.#screen);
    const pen = this.canvas.getContext("2d");
    const paint = (name) => {
      const [left, top, right, bottom] = this.#shown.window;
      const layer = this.#shown.layer(name);
      pen.imageSmoothingEnabled = (right - left) * this.zoom < layer.width;
      pen.imageSmoothingQuality = "high";
      pen.setTransform(this.#toScreen);
      pen.drawImage(layer, left, top, right - left, bottom - top);
      pen.resetTransform();
    };
    if (!this.#shown) return;
    paint(this.mode === "removed" ? "removed" : "after");
    if (this.mode === "split") {
      const split = Math.round(width * this.divider);
      pen.save();
      pen.rect(0, 0, split, height);
      pen.clip();
      paint("before");
      pen.restore();
      pen.fillStyle = "#fff";
      pen.fillRect(split - 1, 0, 2, height);
    }
    if (this.brush) this.#drawMask(pen);
  }

  // Paint would hide the repair, so it stays only on the original's side, or while it is being erased.
  #drawMask(pen) {
    const [width, height] = this.#screen;
    const ofOriginal = this.mode === "split" ? Math.round(width * this.divider) : 0;
    const covered = this.paintIsWet || this.brush.erases ? width : ofOriginal;
    const mask = new OffscreenCanvas(width, height).getContext("2d");
    mask.setTransform(this.#toScreen);
    Object.assign(mask, { strokeStyle: "#f40", lineCap: "round", lineJoin: "round" });
    for (const { points, radius, erases } of this.brush.paint.strokes[this.brush.layer]) {
      mask.globalCompositeOperation = erases ? "destination-out" : "source-over";
      mask.lineWidth = 2 * radius;
      mask.beginPath();
      for (const point of [points[0], ...points]) mask.lineTo(...point);
      mask.stroke();
    }
    pen.globalAlpha = 0.35;
    if (covered) pen.drawImage(mask.canvas, 0, 0, covered, height, 0, 0, covered, height);
    pen.globalAlpha = 1;
    if (!this.#byKeyboard) return;
    pen.fillStyle = "#fff";
    pen.fillRect(width / 2 - 6, height / 2, 13, 1);
    pen.fillRect(width / 2, height / 2 - 6, 1, 13);
  }

  #place(event) {
    const { x, y } = this.#toScreen.inverse().transformPoint({ x: event.offsetX * devicePixelRatio, y: event.offsetY * devicePixelRatio });
    return [x, y];
  }

  #stroke(point) {
    const { paint, layer, radius, erases } = this.brush;
    const stroke = { points: [point], radius: (radius * devicePixelRatio) / this.zoom, erases };
    paint.add(layer, stroke);
    this.paintIsWet = true;
    this.draw();
    return stroke;
  }

  #drag(down) {
    const from = this.#place(down);
    this.#byKeyboard = false;
    const stroke = this.brush && !down.shiftKey && down.button === 0 && this.#stroke(from);
    const divides = this.mode === "split" && Math.abs(down.offsetX - this.divider * this.canvas.clientWidth) < 8;
    this.canvas.setPointerCapture(down.pointerId);
    this.canvas.onpointermove = (event) => {
      const to = this.#place(event);
      if (stroke) stroke.points.push(to);
      else if (divides) this.divider = Math.min(Math.max(event.offsetX / this.canvas.clientWidth, 0), 1);
      else this.centre = this.centre.map((at, i) => at + from[i] - to[i]);
      this.draw();
    };
    this.canvas.onlostpointercapture = () => {
      this.canvas.onpointermove = null;
      this.moved();
    };
  }

  #key(event) {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey) return;
    this.#byKeyboard ||= Boolean(way) || event.key === " ";
    if (way && (this.brush || event.shiftKey || !this.needsShift)) {
      const step = (this.brush?.radius ?? 64) / this.zoom;
      const [a, b, c, d] = TURNS[this.orientation - 1];
      const along = [a * way[0] + b * way[1], c * way[0] + d * way[1]];
      this.centre = this.centre.map((at, i) => at + along[i] * step);
    } else if (factor) this.zoomTo(this.zoom * factor);
    else if (event.key === " " && this.brush) this.#stroke([...this.centre]);
    else return;
    event.preventDefault();
    this.moved();
  }
}
