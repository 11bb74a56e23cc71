// Stands for RAMB18E1 (BYTES = 2) and RAMB36E1 (BYTES = 4), of which Yosys has only the ports.
// It follows AMD's UG473 for the modes that Yosys uses here: no output register, cascade or ECC.
// DATA and PARITY are the INIT_xx and the INITP_xx in a row.
module block_ram #(
    parameter BYTES = 2,
    parameter [BYTES*8192-1:0] DATA = 0,
    parameter [BYTES*1024-1:0] PARITY = 0,
    parameter READ_WIDTH_A = 0, READ_WIDTH_B = 0, WRITE_WIDTH_A = 0, WRITE_WIDTH_B = 0,
    parameter [87:0] WRITE_MODE_A = "READ_FIRST", WRITE_MODE_B = "READ_FIRST",
    parameter [35:0] INIT_A = 0, INIT_B = 0, SRVAL_A = 0, SRVAL_B = 0
) (
    input CLKARDCLK, CLKBWRCLK, ENARDEN, ENBWREN, RSTRAMARSTRAM, RSTRAMB,
    input [15:0] ADDRARDADDR, ADDRBWRADDR,
    input [7:0] WEA, WEBWE,
    input [8*BYTES-1:0] DIADI, DIBDI,
    input [BYTES-1:0] DIPADIP, DIPBDIP,
    output [8*BYTES-1:0] DOADO, DOBDO,
    output [BYTES-1:0] DOPADOP, DOPBDOP
);
    localparam SIZE = BYTES * 8192, HALF = 9 * BYTES;
    // In simple dual-port mode, one word may take the pins of both ports.
    localparam WIDE_READ = READ_WIDTH_A > HALF, WIDE_WRITE = WRITE_WIDTH_B > HALF;

    // A word here has 64 data bits, and 8 parity bits above them.
    reg [7:0] data[0:SIZE/8-1];
    reg parity[0:SIZE/8-1];
    reg [71:0] a, b;

    function integer data_bits(input integer width);
        data_bits = width - width / 9;
    endfunction

    function integer first_bit(input [15:0] address, input integer width);
        first_bit = address & (SIZE - data_bits(width));
    endfunction

    function [71:0] stored(input [15:0] address, input integer width);
        integer n, at;
        begin
            at = first_bit(address, width);
            stored = width < 9 ? data[at/8] >> at % 8 & (1 << width) - 1 : 0;
            for (n = 0; n < width / 9; n = n + 1)
                {stored[64+n], stored[8*n+:8]} = {parity[at/8+n], data[at/8+n]};
        end
    endfunction

    task store(input [15:0] address, input integer width, input [7:0] enables, input [71:0] word);
        integer n, at;
        begin
            at = first_bit(address, width);
            for (n = 0; n < 8; n = n + 1)
                if (width < 9) begin
                    if (n < width && enables[0]) data[at/8][at%8+n] <= word[n];
                end else if (n < width / 9 && enables[n]) begin
                    data[at/8+n] <= word[8*n+:8];
                    parity[at/8+n] <= word[64+n];
                end
        end
    endtask

    // INIT_A, SRVAL_A and their twins have the parity bits straight above the data bits.
    function [71:0] spread(input [71:0] value, input integer width);
        spread = value & (72'd1 << data_bits(width)) - 1 | value >> data_bits(width) << 64;
    endfunction

    function [71:0] joined(input [71:0] low, input [71:0] high);
        joined = {low[71:64] | high[71:64] << BYTES, low[63:0] | high[63:0] << 8 * BYTES};
    endfunction

    function [71:0] preset_a(input [35:0] of_a, input [35:0] of_b);
        preset_a = WIDE_READ ? joined(spread(of_a, HALF), spread(of_b, HALF)) : spread(of_a, READ_WIDTH_A);
    endfunction

    function [71:0] read(input [87:0] mode, input writes, input [71:0] held, written, old);
        read = !writes || mode == "READ_FIRST" ? old : mode == "WRITE_FIRST" ? written : held;
    endfunction

    wire [71:0] in_a = {8'd0 | DIPADIP, 64'd0 | DIADI}, in_b = {8'd0 | DIPBDIP, 64'd0 | DIBDI};

    integer n;
    initial begin
        for (n = 0; n < SIZE / 8; n = n + 1) {parity[n], data[n]} = {PARITY[n], DATA[8*n+:8]};
        a = preset_a(INIT_A, INIT_B);
        b = spread(INIT_B, READ_WIDTH_B);
    end

    always @(posedge CLKARDCLK) if (ENARDEN) begin
        store(ADDRARDADDR, WRITE_WIDTH_A, WEA, in_a);
        a <= RSTRAMARSTRAM ? preset_a(SRVAL_A, SRVAL_B)
            : read(WRITE_MODE_A, |WEA, a, in_a, stored(ADDRARDADDR, READ_WIDTH_A));
    end

    always @(posedge CLKBWRCLK) if (ENBWREN) begin
        store(ADDRBWRADDR, WRITE_WIDTH_B, WEBWE, WIDE_WRITE ? joined(in_a, in_b) : in_b);
        b <= RSTRAMB ? spread(SRVAL_B, READ_WIDTH_B)
            : read(WRITE_MODE_B, |WEBWE, b, in_b, stored(ADDRBWRADDR, READ_WIDTH_B));
    end

    assign {DOPADOP, DOADO} = {a[64+:BYTES], a[0+:8*BYTES]};
    assign {DOPBDOP, DOBDO} = WIDE_READ ? {a[64+BYTES+:BYTES], a[8*BYTES+:8*BYTES]} : {b[64+:BYTES], b[0+:8*BYTES]};
endmodule
